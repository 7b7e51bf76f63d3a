// Fits a figure's layout to the width that the reader's screen gives it.

// Panes that would be too narrow side by side go one above the other.
function stackPanes(layout, width) {
  const NARROWEST = 200, PANE = 210, columns = layout.grid?.columns ?? 1;
  if (columns === 1 || width / columns >= NARROWEST) return;
  Object.assign(layout.grid, { rows: columns, columns: 1, ygap: 0.35 });
  layout.height = 60 + PANE * columns;
}

// Plotly cuts off a text that is too long, and lets a legend take half the width. So wrap the texts, and set
// the legend underneath unless there is room beside.
function fitLabels(data, layout, width) {
  const ROOMY = 700, LINE = 16, SYMBOL = 46;
  const pen = document.createElement("canvas").getContext("2d");
  function size(text, font = "12px") {
    pen.font = `${font} ${layout.font?.family ?? "sans-serif"}`;
    return pen.measureText(text).width;
  }
  function wrapped(text, room, font) {
    const lines = [];
    for (const word of text.split(" ")) {
      const longer = `${lines.at(-1)} ${word}`;
      if (lines.length && size(longer, font) <= room) lines[lines.length - 1] = longer;
      else lines.push(word);
    }
    return lines;
  }

  const margin = (layout.margin ??= { t: 58, b: 45 });
  const grow = (side, pixels) => ((margin[side] += pixels), (layout.height += pixels));
  if (width < ROOMY) Object.assign(margin, { l: 40, r: 10, t: layout.annotations?.length ? margin.t : 44 });
  const title = wrapped(layout.title.text, width - 10, "600 15px");
  layout.title.text = title.join("<br>");
  if (title.length > 1) layout.title.pad = { t: 22 };
  grow("t", 20 * (title.length - 1));
  const headings = (layout.annotations ?? []).map((heading) => {
    const lines = wrapped(heading.text, width / (layout.grid?.columns ?? 1) - 70);
    Object.assign(heading, { text: lines.join("<br>"), align: "left" });
    return lines.length;
  });
  grow("t", LINE * ((headings[0] ?? 1) - 1));

  const listed = data.filter((trace) => trace.showlegend), sizes = listed.map((trace) => size(trace.name) + SYMBOL);
  const widest = Math.max(0, ...sizes), room = width - 20;
  if (!listed.length || (width >= ROOMY && widest < width / 4 && layout.legend?.orientation !== "h")) return;
  const names = listed.map((trace) => wrapped(trace.name, room - SYMBOL - 10));
  listed.forEach((trace, k) => (trace.name = names[k].join("<br>")));
  const abreast = sizes.reduce((a, b) => a + b) < room - 60 ? listed.length : Math.max(1, Math.floor((room - 60) / widest));
  const height = abreast > 1 ? 19 * Math.ceil(listed.length / abreast) : LINE * names.flat().length + 3 * listed.length;
  const place = { xref: "container", yref: "container", x: 0.01, y: 0, xanchor: "left", yanchor: "bottom" };
  layout.legend = { ...place, orientation: "h", traceorder: "normal", maxheight: height + 60 };
  layout.height += height + 10;
}
