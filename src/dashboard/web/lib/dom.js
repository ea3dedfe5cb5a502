/**
 * Makes an element. A string among the children becomes text, never markup; false, null and undefined are left out.
 * A property named `on…` is a listener, and `style` is an object.
 */
export function h(tag, properties, ...children) {
  return fill(document.createElement(tag), properties, children);
}

export function svg(tag, properties, ...children) {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), properties, children);
}

const isPresent = (value) => value !== false && value !== null && value !== undefined;
const flatten = (children) => children.flat(Number.POSITIVE_INFINITY).filter(isPresent);

function fill(element, properties, children) {
  for (const [name, value] of Object.entries(properties).filter(([, value]) => isPresent(value))) {
    if (name.startsWith("on")) {
      element.addEventListener(name.slice(2), value);
    }
    // The content security policy forbids the attribute, but not the object.
    else if (name === "style") {
      Object.assign(element.style, value);
    } else {
      element.setAttribute(name, value === true ? "" : value);
    }
  }
  element.append(...flatten(children));
  return element;
}

export function setChildren(element, ...children) {
  element.replaceChildren(...flatten(children));
}

/**
 * Returns a function that fills `container` with `draw(data)`, but only if the data has changed, so that polling
 * disturbs no selection. A link that had the focus gets it back.
 */
export function region(container, draw) {
  let drawn;
  return (data) => {
    const signature = JSON.stringify([data]);
    if (signature === drawn) {
      return;
    }
    drawn = signature;
    const focused = container.contains(document.activeElement) && document.activeElement.getAttribute("href");
    setChildren(container, draw(data));
    if (focused) {
      container.querySelector(`[href="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
    }
  };
}
