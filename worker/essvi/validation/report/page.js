// Figures are drawn as they come into view, so that a page of many expiries opens at once.

async function unpack(id) {
  const bytes = Uint8Array.from(atob(document.getElementById(id).textContent), (c) => c.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

async function start() {
  const [library, data] = await Promise.all([unpack("plotly"), unpack("figures")]);
  document.head.append(Object.assign(document.createElement("script"), { textContent: library }));
  const figures = JSON.parse(data);
  const log = document.getElementById("log");
  const config = { responsive: true, displaylogo: false, doubleClick: "reset" };
  config.modeBarButtons = [["toImage", "zoom2d", "pan2d", "resetScale2d"]];

  function draw(box) {
    const scale = log.checked && figures[box.id].logRange ? "log" : "linear";
    if (box.dataset.scale === scale) return;
    box.dataset.scale = scale;
    const { data, layout, logRange } = structuredClone(figures[box.id]);
    if (scale === "log") Object.assign(layout.yaxis, { type: "log", range: logRange, dtick: 1 });
    Plotly.newPlot(box, data, layout, config);
  }

  const boxes = document.querySelectorAll(".figure");
  const watcher = new IntersectionObserver(
    (entries) => entries.forEach((entry) => entry.isIntersecting && draw(entry.target)),
    { rootMargin: "300px" },
  );
  function watch() {
    watcher.disconnect();
    boxes.forEach((box) => watcher.observe(box));
  }
  watch();
  log.addEventListener("change", watch);
  addEventListener("beforeprint", () => boxes.forEach(draw));
  document.getElementById("jump").addEventListener("change", (event) => (location.hash = event.target.value));
  document.getElementById("trouble").remove();
}

start();
