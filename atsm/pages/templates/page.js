(async () => {
  function unpack(text) {
    const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
    return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).text();
  }

  const run = (script) => document.head.append(Object.assign(document.createElement("script"), script));
  // "plotly" is the library, or what draws without it if the library has an address.
  for (const id of ["arrange", "plotly"]) run({ textContent: await unpack(document.getElementById(id).textContent) });
  const address = document.getElementById("plotly").dataset.address;
  if (address && location.protocol !== "blob:") {
    // MLflow shows a page as a blob, which has no folder to look in.
    await new Promise((done) => run({ src: address, onload: done, onerror: done }));
  }
  if (!window.Plotly) document.getElementById("credit").textContent = `The figures are still pictures. With ${address} in place, you can zoom and read values.`;

  // Without a pointer the toolbar would always show, over the title.
  const displayModeBar = matchMedia("(hover: none)").matches ? false : "hover";
  const config = { responsive: true, displayModeBar, displaylogo: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
  async function draw(element) {
    const { data, layout } = JSON.parse(await unpack(element.dataset.figure));
    stackPanes(layout, element.clientWidth);
    if (window.Plotly) fitLabels(data, layout, element.clientWidth);
    element.style.height = `${layout.height}px`;
    await (window.Plotly ? Plotly.newPlot : drawStill)(element, data, layout, config);
    element.classList.add("drawn");
  }

  // A report can hold hundreds of figures. Those in a folded section wait until it is opened.
  const waiting = new Set(document.querySelectorAll(".figure"));
  async function drawUnfolded() {
    for (const element of waiting) {
      if (!element.closest("details:not([open])")) {
        waiting.delete(element);
        await draw(element).catch(reportError);
      }
    }
  }
  document.addEventListener("toggle", drawUnfolded, true);
  await drawUnfolded();
})();
