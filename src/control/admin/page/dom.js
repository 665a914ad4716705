// Making elements, and bringing the page up to date without disturbing its reader.
// Peers choose much of the text, so data only ever enters the page as text nodes and attribute values.

const byId = id => document.getElementById(id);
const isPresent = value => value != null && value !== false && value !== "";
const HANDLERS = ["onclick", "oninput"];

// `attributes` may be just a class. A `key` among them tells `patch` which element this is from one drawing to the next.
function element(tag, attributes, ...children) {
  return fill(document.createElement(tag), attributes, children);
}

function shape(tag, attributes, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(typeof attributes === "string" ? {class: attributes} : attributes)) {
    if (name === "key" || HANDLERS.includes(name)) node[name] = value;
    else if (isPresent(value)) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter(isPresent));
  return node;
}

function isSelected(node) {
  const selection = getSelection();
  return !selection.isCollapsed && selection.containsNode(node, true);
}

const isInUse = node => node.contains(document.activeElement) || isSelected(node);

// Gives `parent` these children. Nodes that are already there are kept, and with them focus, typing and selection.
function patch(parent, ...children) {
  patchChildren(parent, element("div", "", children));
}

function patchChildren(parent, model) {
  const existing = identified(parent.childNodes);
  const nodes = [...identified(model.childNodes)].map(([identity, wanted]) => {
    const node = existing.get(identity);
    existing.delete(identity);
    return node ? patchNode(node, wanted) : wanted;
  });
  existing.forEach(node => node.remove());

  // A node that is moved loses its focus and selection, so the others move around it.
  let next = parent.firstChild;
  for (const node of nodes) {
    const isAhead = () => next?.compareDocumentPosition(node) === Node.DOCUMENT_POSITION_FOLLOWING;
    if (node === next || (isAhead() && isInUse(node))) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

// Each node by its tag, its key, and its number among those that have the same.
function identified(nodes) {
  const counts = new Map();
  return new Map([...nodes].map(node => {
    const kind = `${node.nodeName} ${node.key ?? ""}`;
    counts.set(kind, (counts.get(kind) ?? 0) + 1);
    return [`${counts.get(kind)} ${kind}`, node];
  }));
}

function patchNode(node, wanted) {
  if (node instanceof Text) {
    if (node.data !== wanted.data) patchText(node, wanted.data);
    return node;
  }
  node.getAttributeNames().filter(name => !wanted.hasAttribute(name)).forEach(name => node.removeAttribute(name));
  for (const {name, value} of wanted.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  HANDLERS.forEach(name => node[name] = wanted[name]);
  patchChildren(node, wanted);
  return node;
}

// Only what differs is replaced, so that a selection in the rest of a sentence stays.
function patchText(node, text) {
  const old = node.data, shorter = Math.min(old.length, text.length);
  let start = 0, end = 0;
  while (start < shorter && old[start] === text[start]) start++;
  while (start + end < shorter && old.at(-1 - end) === text.at(-1 - end)) end++;
  node.replaceData(start, old.length - start - end, text.slice(start, text.length - end));
}
