// Building the page. Strings become text nodes, so no name is ever read as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export function shape(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** The value of each option is its place. */
export function setOptions(select, labels) {
  select.replaceChildren(...labels.map((label, place) => new Option(label, place)));
}

export function showProblem(id, problem) {
  Object.assign(byId(id), { hidden: !problem, textContent: problem ?? "" });
}

/** Calls `act` once the events have paused. */
export function settled(act, pauseMs = 200) {
  let timer;
  return (...given) => {
    clearTimeout(timer);
    timer = setTimeout(act, pauseMs, ...given);
  };
}

export function save(blob, name) {
  const link = element("a", { href: URL.createObjectURL(blob), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
