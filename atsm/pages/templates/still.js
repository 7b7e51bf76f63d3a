// Draws what atsm.pages.chart specifies as a still picture, for a page that is away from its Plotly.js.
function drawStill(element, data, layout) {
  const DASHES = { dot: "2 3", dash: "7 5", dashdot: "7 3 2 3", longdash: "12 5" };
  // Corners of a marker of radius 1. Any other is a circle.
  const SYMBOLS = {
    square: [-1, -1, 1, -1, 1, 1, -1, 1],
    diamond: [0, -1.3, 1.3, 0, 0, 1.3, -1.3, 0],
    "triangle-up": [0, -1.2, 1.2, 0.9, -1.2, 0.9],
    "triangle-down": [0, 1.2, 1.2, -0.9, -1.2, -0.9],
    cross: [0, -1.4, 0.4, -0.4, 1.4, 0, 0.4, 0.4, 0, 1.4, -0.4, 0.4, -1.4, 0, -0.4, -0.4],
    x: [-1.1, -1.1, 0, -0.5, 1.1, -1.1, 0.5, 0, 1.1, 1.1, 0, 0.5, -1.1, 1.1, -0.5, 0],
  };
  const DAY = 864e5;

  // Labels come escaped for Plotly.
  const plain = (text) => text.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
  const extent = (values) => values.reduce(([a, b], x) => [Math.min(a, x), Math.max(b, x)], [Infinity, -Infinity]);

  function add(parent, tag, attributes, text) {
    const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
    for (const [name, value] of Object.entries(attributes)) if (value != null) node.setAttribute(name, value);
    if (text != null) node.textContent = plain(text);
    return node;
  }

  function roundTicks(low, high, count) {
    const unit = 10 ** Math.floor(Math.log10((high - low) / count));
    const step = unit * [1, 2, 5, 10].find((size) => (high - low) / (size * unit) <= count);
    const ticks = [];
    for (let k = Math.ceil(low / step); k * step <= high; k++) ticks.push(+(k * step).toPrecision(10));
    return ticks;
  }

  function dateTicks(low, high, count) {
    const text = (time, length) => new Date(time).toISOString().slice(0, length);
    const days = (high - low) / DAY / count;
    if (days < 14) return roundTicks(low / DAY, high / DAY, count).filter(Number.isInteger).map((d) => [d * DAY, text(d * DAY, 10)]);
    const months = [1, 2, 3, 6, 12, 24, 60, 120, 240, 600].find((size) => size * 30.5 >= days) ?? 1200;
    const ticks = [];
    for (let k = Math.floor((12 * new Date(low).getUTCFullYear()) / months) * months; ; k += months) {
      const time = Date.UTC(Math.floor(k / 12), k % 12);
      if (time > high) return ticks;
      if (time >= low) ticks.push([time, text(time, months < 12 ? 7 : 4)]);
    }
  }

  // An axis from pixel `from` to `to`: where a value lies on it, and its ticks as [pixel, label].
  function axis(letter, suffix, from, to) {
    const settings = (name) => layout[`${letter}axis${name.slice(1)}`];
    const group = (name) => settings(name).matches ?? name;
    const own = settings(letter + suffix);
    const traces = data.filter((trace) => group(trace[`${letter}axis`]) === group(letter + suffix));
    const values = traces.flatMap((trace) => trace[letter]).filter((value) => value != null);
    const names = own.categoryarray?.map(plain);
    const kind = own.type ?? (typeof values[0] === "string" ? "date" : "linear");
    const number = {
      category: (value) => names.indexOf(plain(value)),
      date: (value) => Date.parse(value.length > 10 ? `${value.replace(" ", "T")}Z` : value),
      log: Math.log10,
      linear: Number,
    }[kind];
    const known = values.map(number).filter(Number.isFinite);
    let [low, high] = extent(own.rangemode === "tozero" ? [...known, 0] : known.length ? known : [0]);
    const least = kind === "date" ? DAY : 0.5;
    const margin = kind === "category" || low === high ? least : (high - low) * (letter === "x" ? 0.01 : 0.05);
    [low, high] = [low - margin, high + margin];
    const pixel = (x) => from + ((x - low) / (high - low)) * (to - from);
    const count = letter === "y" ? Math.max(5, (from - to) / 35) : Math.max(3, (to - from) / 75);
    const label = (x) => x + (own.ticksuffix ?? "");
    const ticks = {
      category: () => {
        const shown = (own.tickvals ?? own.categoryarray).map(plain);
        const stride = Math.ceil(shown.length / (2.5 * count));
        return shown.filter((_, k) => k % stride === 0).map((name) => [names.indexOf(name), name]);
      },
      date: () => dateTicks(low, high, count),
      log: () => roundTicks(10 ** low, 10 ** high, count).map((x) => [Math.log10(x), label(x)]),
      linear: () => roundTicks(low, high, count).map((x) => [x, label(x)]),
    }[kind]();
    return { at: (value) => pixel(number(value)), ticks: ticks.map(([x, text]) => [pixel(x), text]), title: own.title?.text };
  }

  function marker(parent, trace, x, y, size) {
    const corners = SYMBOLS[trace.marker.symbol], radius = size / 2, fill = trace.marker.color;
    if (!corners) return add(parent, "circle", { cx: x, cy: y, r: radius, fill });
    add(parent, "polygon", { points: corners.map((offset, k) => (k % 2 ? y : x) + radius * offset), fill });
  }

  function stroke(parent, trace, runs) {
    const { color, width, dash } = trace.line, d = runs.map((run) => `M${run.join("L")}`).join("");
    add(parent, "path", { d, fill: "none", stroke: color, "stroke-width": width, "stroke-dasharray": DASHES[dash] });
  }

  // The positions in runs without a gap.
  function unbroken(trace, isKnown) {
    const runs = [[]];
    trace.x.forEach((_, k) => (isKnown(k) ? runs.at(-1).push(k) : runs.push([])));
    return runs.filter((run) => run.length);
  }

  function scatter(parent, trace, below, x, y) {
    const point = (of) => (k) => [x.at(of.x[k]), y.at(of.y[k])];
    const runs = unbroken(trace, (k) => trace.y[k] != null);
    for (const run of trace.fill ? unbroken(trace, (k) => trace.y[k] != null && below.y[k] != null) : [])
      add(parent, "polygon", { points: [...run.map(point(trace)), ...run.reverse().map(point(below))], fill: trace.fillcolor });
    if (trace.mode.includes("lines")) stroke(parent, trace, runs.map((run) => run.map(point(trace))));
    for (const k of trace.mode.includes("markers") ? runs.flat() : [])
      marker(parent, trace, ...point(trace)(k), trace.marker.size[k] ?? trace.marker.size);
  }

  function shade(trace, value) {
    const share = Math.min(1, Math.max(0, (value - trace.zmin) / (trace.zmax - trace.zmin)));
    const upper = Math.max(1, trace.colorscale.findIndex(([stop]) => stop >= share));
    const [[a, from], [b, to]] = trace.colorscale.slice(upper - 1, upper + 1);
    return `color-mix(in srgb, ${to} ${(100 * (share - a)) / (b - a)}%, ${from})`;
  }

  function heatmap(parent, trace, _, x, y) {
    const edges = trace.x.map(x.at), height = Math.abs(y.at(trace.y[0]) - y.at(trace.y[1] ?? trace.y[0])) || 40;
    trace.z.forEach((row, i) => row.forEach((value, k) => {
      const width = Math.abs(edges[k] - (edges[k - 1] ?? edges[1] ?? edges[0] + 40));
      const cell = { x: edges[k] - width, y: y.at(trace.y[i]) - height / 2, width, height };
      if (value != null) add(parent, "rect", { ...cell, fill: shade(trace, value), "shape-rendering": "crispEdges" });
    }));
  }

  function pane(svg, suffix, left, top, right, bottom) {
    const x = axis("x", suffix, left, right), y = axis("y", suffix, bottom, top);
    const rule = (d, colour) => add(svg, "path", { d, fill: "none", stroke: colour }), { gridcolor, linecolor } = layout.xaxis;
    for (const [at, text] of x.ticks) {
      rule(`M${at} ${top}V${bottom}`, gridcolor);
      add(svg, "text", { x: at, y: bottom + 15, "text-anchor": "middle" }, text);
    }
    for (const [at, text] of y.ticks) {
      rule(`M${left} ${at}H${right}`, gridcolor);
      add(svg, "text", { x: left - 5, y: at + 4, "text-anchor": "end" }, text);
    }
    rule(`M${left} ${top}V${bottom}H${right}`, linecolor);
    add(svg, "text", { x: (left + right) / 2, y: bottom + 33, "text-anchor": "middle" }, x.title);
    add(svg, "text", { transform: `translate(${left - 46} ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, y.title);
    const isOwn = (item) => item.xref === `x${suffix} domain`;
    for (const heading of layout.annotations.filter(isOwn)) add(svg, "text", { x: left, y: top - 5 }, heading.text);
    data.filter((trace) => trace.xaxis === `x${suffix}`).forEach((trace, k, all) => {
      const group = add(svg, "g", { class: "trace" });
      add(group, "title", {}, trace.name);
      ({ scatter, heatmap })[trace.type](group, trace, all[k - 1], x, y);
    });
    for (const at of layout.shapes.filter(isOwn).map((shape) => y.at(shape.y0)))
      if (top <= at && at <= bottom) rule(`M${left} ${at}H${right}`, layout.font.color);
  }

  function legend() {
    const list = element.appendChild(document.createElement("div"));
    list.className = "key";
    function entry(text, paint) {
      const item = list.appendChild(document.createElement("span"));
      paint(add(item, "svg", { width: 26, height: 12 }));
      item.append(plain(text));
    }
    const patch = (fill) => (icon) => add(icon, "rect", { width: 26, height: 12, fill });
    for (const trace of data.filter((each) => each.showlegend))
      entry(trace.name, trace.fill ? patch(trace.fillcolor) : (icon) => {
        if (trace.mode.includes("lines")) stroke(icon, trace, [[[0, 6], [26, 6]]]);
        if (trace.mode.includes("markers")) marker(icon, trace, 13, 6, 7);
      });
    for (const trace of data.filter((each) => each.type === "heatmap"))
      for (const value of [trace.zmin, 0, trace.zmax]) entry(`${value} ${trace.colorbar.title.text}`, patch(shade(trace, value)));
  }

  const width = element.clientWidth || 1000, { rows, columns } = layout.grid ?? { rows: 1, columns: 1 };
  const svg = add(element, "svg", { viewBox: `0 0 ${width} ${layout.height - 34}`, "font-size": layout.font.size, fill: layout.font.color });
  svg.before(Object.assign(document.createElement("div"), { className: "gtitle", textContent: plain(layout.title.text) }));
  const across = width / columns, down = (layout.height - 52) / rows;
  for (let k = 0; k < rows * columns; k++) {
    const left = across * (k % columns), top = down * Math.floor(k / columns);
    pane(svg, k ? k + 1 : "", left + 60, top + 22, left + across - 20, top + down - 22);
  }
  legend();
  element.style.height = "auto";
}
