// Describes elements, and brings the document in line with the description.
// Strings only ever become text nodes and attribute values, so a name cannot become markup.
// Elements that stay are kept, and with them the focus, the scroll position and what is being typed.

const SVG = "http://www.w3.org/2000/svg";
const described = new WeakMap();

/** h("li.order.late", { key: id }, "text", [more], falsy) */
export function h(selector, props, ...children) {
  const [tag, ...classes] = selector.split(".");
  const names = [...classes, props?.class].filter(Boolean).join(" ");
  return { tag, props: { ...props, class: names || null }, children };
}

export function patch(parent, ...children) {
  const focused = document.activeElement;
  patchChildren(parent, children);
  if (focused !== document.activeElement && focused?.isConnected) focused.focus({ preventScroll: true });
}

function patchChildren(parent, children) {
  const old = new Map([...parent.childNodes].map((node) => [described.get(node)?.key, node]));
  const nodes = [];
  children.flat(Infinity).forEach((child, index) => {
    if (!child && child !== 0) return;
    const key = `${child.tag} ${child.props?.key ?? `#${index}`}`;
    const node = old.get(key) ?? create(parent, child);
    old.delete(key);
    if (child.tag) {
      patchProps(node, described.get(node)?.props ?? {}, child.props);
      patchChildren(node, child.children);
    } else if (node.data !== String(child)) {
      node.data = child;
    }
    described.set(node, { key, props: child.props });
    nodes.push(node);
  });
  const kept = new Set(nodes);
  for (const node of [...parent.childNodes]) if (!kept.has(node)) node.remove();
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function create(parent, { tag }) {
  if (!tag) return document.createTextNode("");
  return tag === "svg" || parent.namespaceURI === SVG
    ? document.createElementNS(SVG, tag)
    : document.createElement(tag);
}

function patchProps(node, before, after) {
  for (const name in { ...before, ...after }) {
    const value = after[name];
    if (name === "key" || value === before[name]) continue;
    if (name.startsWith("on")) node[name] = value;
    else if (name === "style") patchStyle(node.style, before.style ?? {}, value ?? {});
    else if (value === null || value === undefined || value === false) node.removeAttribute(name);
    else node.setAttribute(name, value === true ? "" : value);
  }
}

function patchStyle(style, before, after) {
  for (const name in { ...before, ...after }) {
    if (after[name] !== before[name]) style.setProperty(name, after[name] ?? "");
  }
}

export const byId = (id) => document.getElementById(id);
export const px = (length) => `${Math.round(length)}px`;
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
