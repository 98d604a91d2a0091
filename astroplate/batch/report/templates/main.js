// Join the counts, the charts, the causes and the table. They all share one set of filters.

for (const part of document.querySelectorAll(".scripted")) part.hidden = false;

const filters = new Map(); // Each has a test, and perhaps a label and the button that set it.
const table = new PlateTable(byId("scroller"), choose);
const sky = new SkyMap(byId("sky"), pick);
const trend = new TrendChart(byId("trend"), pick);

function choose(plate) {
  table.reveal(plate);
  const nothing = element("p", { className: "help" }, "No plate passes the filters.");
  byId("detail").replaceChildren(...(plate ? details(plate) : [nothing]));
  for (const chart of [sky, trend]) {
    chart.chosen = plate;
    chart.redraw();
  }
}

/** Show the plates that a click on a chart has found, even if the filters hide them. */
function pick(found) {
  if (!found.length) return;
  filters.delete("place");
  if (!found.some(passes)) {
    filters.clear();
    byId("search").value = byId("series").value = "";
  }
  const here = new Set(found);
  const test = (plate) => here.has(plate);
  setFilter("place", found.length > 1 && { test, label: "At the point chosen on the sky" });
  choose(found.find((plate) => plate.isShown));
  byId("plates").scrollIntoView({ block: "nearest" });
}

function passes(plate) {
  for (const { test } of filters.values()) if (!test(plate)) return false;
  return true;
}

/** Set one filter, or remove it if `filter` is false, and bring every view up to date. */
function setFilter(name, filter) {
  if (filter) filters.set(name, filter);
  else filters.delete(name);
  for (const plate of plates) plate.isShown = passes(plate);
  table.refresh();
  const chips = [...filters].filter(([, { label }]) => label).map(([key, { label }]) =>
    element("button", { title: "Remove this filter", onclick: () => setFilter(key, false) }, label),
  );
  byId("filters").replaceChildren(...chips);
  for (const button of groupButtons) button.ariaPressed = String(filters.get("group")?.button === button);
  const all = counted(plates.length, "plate");
  byId("shown").textContent = filters.size ? `${table.rows.length.toLocaleString("en")} of ${all}` : all;
  choose(table.rows[0]);
}

const groupButtons = document.querySelectorAll("[data-kind], [data-cause]");
for (const button of groupButtons) {
  const [kind, cause] = [button.dataset.kind, Number(button.dataset.cause)];
  const test = kind ? (plate) => plate.isOfKind(kind) : (plate) => plate.causes.includes(cause);
  const label = button.querySelector("span").textContent;
  button.addEventListener("click", () => {
    // The table must then hold as many plates as the button says.
    const isOff = kind === "" || filters.get("group")?.button === button;
    filters.clear();
    byId("search").value = byId("series").value = "";
    setFilter("group", !isOff && { test, label, button });
    if (kind === undefined) byId("plates").scrollIntoView({ block: "nearest" });
  });
}

byId("search").addEventListener("input", ({ target }) => {
  const words = target.value.toLowerCase().split(/\s+/).filter(Boolean);
  setFilter("search", words.length > 0 && { test: (plate) => plate.hasWords(words) });
});
shared.seriesNames.forEach((name, number) => byId("series").append(new Option(name, number)));
byId("series").addEventListener("change", ({ target }) => {
  const number = Number(target.value);
  setFilter("series", target.value !== "" && { test: (plate) => plate.series === number });
});

byId("zoom-in").onclick = () => sky.magnify(2);
byId("zoom-out").onclick = () => sky.magnify(0.5);
byId("zoom-fit").onclick = () => sky.fit();
byId("zoom-all").onclick = () => sky.look(180, 0, 1);

const nUnplaced = plates.length - sky.members.length;
const nUndated = plates.filter((plate) => plate.isOk && plate.year === null).length;
byId("sky-note").textContent = [
  "Click to find a plate, drag to move, Ctrl and wheel to zoom.",
  sky.members.some((plate) => !plate.isOk) ? "A failed plate is red, at its given centre." : "",
  nUnplaced ? `Not shown: ${counted(nUnplaced, "plate")} with no position.` : "",
].join(" ");
byId("trend-note").textContent = nUndated ? `Not shown: ${counted(nUndated, "reduced plate")} with no date.` : "";
setFilter("group", false);
