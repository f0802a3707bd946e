// The text of the page. Nothing is parsed as HTML, so names and notes stay text.

export const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function coloured(made, handle) {
  made.style.setProperty("--colour", handle.colour);
  return made;
}

/** Text that is set again loses its selection, so it is set only when it differs. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function setLines(list, tag, lines) {
  while (list.children.length > lines.length) list.lastChild.remove();
  while (list.children.length < lines.length) list.append(document.createElement(tag));
  lines.forEach((line, place) => setText(list.children[place], line));
}

export function showFacts({ title, notes, activity, map }) {
  setText(byId("title"), title);
  setLines(
    byId("notes"),
    "li",
    notes.map((note) => `Note: ${note}`),
  );
  setText(byId("activity"), activity);
  setText(byId("name"), map?.name ?? "");
  const counts = Object.entries(map?.counts ?? {});
  setLines(
    byId("counts"),
    "li",
    counts.map(([name, count]) => `${name}: ${count.toLocaleString("en")}`),
  );
}

export function showProblems(problems, { title, map, savedAt }) {
  const save = savedAt ? ` The last good save was at ${savedAt}.` : "";
  const shown = map ? [`This is revision ${map.revision}, which may be out of date.${save}`] : [];
  setLines(byId("problems"), "p", [...problems, ...shown]);
  byId("problems").hidden = !problems.length;
  document.title = problems.length ? `(out of date) ${title}` : title;
}

export const idMark = (handle) => coloured(element("span", "id", handle.id), handle);

export function eventMark(event) {
  const mark = coloured(element("div", `event ${event.verb}`), event);
  mark.dataset.text = `${event.id} ${event.verb}`;
  return mark;
}

/** Buttons that last as long as their items, so that a click or the focus survives an edit. */
export class Rows {
  #rows = new Map();

  constructor(list, onPick) {
    Object.assign(this, { list, onPick });
  }

  /** Each item has a `key`, a `handle`, and two `texts`. */
  show(items, pickedKey) {
    const old = this.#rows;
    this.#rows = new Map(items.map((item) => [item.key, old.get(item.key) ?? this.#newRow(item)]));
    for (const [key, row] of old) if (!this.#rows.has(key)) row.remove();
    let next = this.list.firstChild;
    for (const { key, handle, texts } of items) {
      const row = this.#rows.get(key);
      if (row === next) next = next.nextSibling;
      else this.list.insertBefore(row, next);
      texts.forEach((text, place) => setText(row.children[place + 1], text));
      row.ariaPressed = key === pickedKey;
      row.onclick = () => this.onPick(key, handle);
    }
  }

  #newRow({ handle }) {
    return element("button", "", idMark(handle), element("span", ""), element("span", ""));
  }
}
