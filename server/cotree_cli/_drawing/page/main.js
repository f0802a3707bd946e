// Follows the scene, and holds all that belongs to this one tab: its pick, its layers, its preview.

import { ask, pause } from "./asking.js";
import { byId, eventMark, idMark, Rows, showFacts, showProblems } from "./panel.js";
import { Preview } from "./preview.js";
import { Stage } from "./stage.js";

/** `cotree view` answers every second, so this long a silence is worth a warning. */
const SILENCE_SECONDS = 5;
/** More marks than this would hide the surface. */
const MOST_MARKS = 12;
const OPTIONAL_LAYERS = ["generators", "tree", "cotree"];

addEventListener("error", ({ message }) => showProblems([`This page failed: ${message}`], latest));
addEventListener("unhandledrejection", ({ reason }) => reportError(reason));

let latest = { title: "Cotree" };
/** For each layer that is followed, the stamp of the last answer that had it. */
const seen = { surface: 0, handles: 0 };
const handles = new Map();
/** The key of a row: a handle's id, or a text for a birth or a death. */
let picked = null;
let previewed = null;
let request = new AbortController();

const stage = new Stage(document.querySelector("canvas"), byId("marks"));
const preview = new Preview(refresh);
const handleRows = new Rows(byId("handles"), pick);
const historyRows = new Rows(byId("history"), pick);
const isTicked = (id) => byId(id).checked;
const eventKey = ({ revision, verb, id }) => `${revision} ${verb} ${id}`;

function pick(key, handle) {
  picked = key === picked ? null : key;
  byId("see-through").checked = picked !== null;
  if (picked === null) stage.showAll();
  else stage.zoomTo(handle);
  refresh();
}

/** Take in an answer, as one step. */
function take(answer, asked) {
  const [old, map] = [latest.map, answer.map];
  latest = answer;
  for (const layer in asked) {
    if (map && asked[layer] < map.started) {
      stage.layers[layer].empty();
      if (layer === "handles") handles.clear();
    }
    seen[layer] = answer.stamp;
  }
  for (const { layer, name, rows, facts } of answer.pieces) {
    stage.layers[layer].put(name, rows);
    if (layer === "handles" && facts) handles.set(name, facts);
    else if (layer === "handles") handles.delete(name);
  }
  showFacts(answer);
  showProblems(answer.problems, answer);
  if (map && (map.framed !== old?.framed || map.uid !== old?.uid)) {
    picked = null;
    stage.showAll();
  }
  if (answer.pieces.length || map?.revision !== old?.revision || map?.started !== old?.started)
    refresh();
}

/** Bring the lists and the picture in line with the last answer and the controls. */
function refresh() {
  const { map } = latest;
  if (!map) return;
  preview.update(map);
  if (typeof picked === "number" && !handles.has(picked)) picked = null;
  const fates = preview.shown?.fates ?? {};
  const sorted = [...handles.values()].sort((a, b) => a.length - b.length || a.id - b.id);
  const handleItem = (handle) => ({
    key: handle.id,
    handle,
    texts: [
      [handle.kind, fates[handle.id]].filter(Boolean).join(", "),
      handle.length.toPrecision(4),
    ],
  });
  const eventItem = (event) => ({
    key: eventKey(event),
    handle: event,
    texts: [`${event.kind} ${event.verb}`, `revision ${event.revision}`],
  });
  handleRows.show(sorted.map(handleItem), picked);
  historyRows.show(map.history.map(eventItem), picked);
  showLayers(fates);
  showMarks(map.history, fates);
  stage.redraw();
}

function showLayers(fates) {
  const { surface, repaired, caps, handles: loops } = stage.layers;
  if (previewed !== preview.shown) {
    previewed = preview.shown;
    for (const layer of [repaired, caps]) layer.empty();
    for (const { layer, name, rows } of previewed?.pieces ?? [])
      stage.layers[layer].put(name, rows);
  }
  surface.visible = isTicked("show-surface") && !previewed;
  repaired.visible = isTicked("show-surface");
  surface.seeThrough = repaired.seeThrough = isTicked("see-through");
  for (const name of OPTIONAL_LAYERS) stage.layers[name].visible = !previewed;
  loops.visible = isTicked("show-handles");
  for (const [id, loop] of loops.pieces) {
    loop.visible = (fates[id] ?? "kept") === "kept" && (!handles.has(picked) || id === picked);
    // The longer loop may run through what was removed.
    loop.geometry.instanceCount = previewed
      ? handles.get(id).edges
      : loop.geometry.attributes.tail.count;
  }
}

/** Number the largest handles, and ring the latest births and deaths; or mark only the pick. */
function showMarks(history, fates) {
  const numbered = [...handles.values()]
    .filter(({ id }) => isTicked("show-handles") && (!handles.has(picked) || id === picked))
    .sort((a, b) => b.length - a.length);
  const ringed = history.filter((event) =>
    picked === null ? event.revision === history[0].revision : eventKey(event) === picked,
  );
  const number = (handle) => {
    const mark = idMark(handle);
    if (handle.id in fates) mark.append(` ${fates[handle.id]}`);
    return [mark, handle.centre];
  };
  stage.mark([
    ...numbered.slice(0, MOST_MARKS).map(number),
    ...ringed.slice(0, MOST_MARKS).map((event) => [eventMark(event), event.centre]),
  ]);
}

function chooseLayers() {
  for (const layer of OPTIONAL_LAYERS) {
    if (isTicked(`show-${layer}`) === layer in seen) continue;
    if (layer in seen) delete seen[layer];
    else seen[layer] = 0;
    stage.layers[layer].empty();
    request.abort();
  }
}

async function follow() {
  const warn = (problem) => showProblems([problem], latest);
  for (;;) {
    const { signal } = (request = new AbortController());
    const asked = { ...seen };
    const silence = setTimeout(warn, 1000 * SILENCE_SECONDS, "Waiting for cotree view to answer.");
    const answer = await ask("scene", asked, signal).catch((error) => error);
    clearTimeout(silence);
    if (signal.aborted) continue;
    if (answer.status === 403) {
      return warn("cotree view was started again. Open the new address that it printed.");
    }
    if (answer instanceof Error) {
      warn("Lost cotree view. Start it again, and open the address that it prints.");
      await pause(1);
    } else {
      take(answer, asked);
      // Ask for no more than is drawn: a slow or hidden tab skips revisions.
      await new Promise(requestAnimationFrame);
    }
  }
}

byId("show-all").onclick = () => pick(null);
document.querySelector("aside").addEventListener("input", () => {
  chooseLayers();
  refresh();
});
chooseLayers();
follow();
