"use strict";
// Every page works without this. It keeps a page up to date, and leaves alone what is in use.

const isTypedIn = (node) =>
  node.nodeType === Node.ELEMENT_NODE &&
  [...node.querySelectorAll("input:not([type=hidden], [type=radio])")].some(
    (input) => input.value !== input.defaultValue);

function remove(node) {
  if (!isTypedIn(node)) node.remove();
}

// A node with an id stands for itself alone. Any other is matched by its kind, before the next id.
function counterpart(fresh, first) {
  for (let old = first; old; old = old.nextSibling) {
    if (fresh.id ? old.id === fresh.id : !old.id && old.nodeName === fresh.nodeName) return old;
    if (old.id && !fresh.id) break;
  }
  return null;
}

// Nodes are changed in place and never moved, so the scroll position and the focus stay.
function patch(old, fresh) {
  if (old.isEqualNode(fresh) || (old.nodeName === "FORM" && isTypedIn(old))) return;
  if (old.nodeType !== Node.ELEMENT_NODE) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  let next = old.firstChild;
  for (const child of [...fresh.childNodes]) {
    const match = counterpart(child, next);
    if (!match) {
      old.insertBefore(child, next);
      continue;
    }
    while (next !== match) next = skip(next);
    next = match.nextSibling;
    patch(match, child);
  }
  while (next) next = skip(next);
}

function skip(node) {
  const following = node.nextSibling;
  remove(node);
  return following;
}

function showLocalTimes(page) {
  for (const time of page.querySelectorAll("time")) {
    const style = { dateStyle: "medium", timeStyle: "short" };
    time.textContent = new Date(time.dateTime).toLocaleString(undefined, style);
  }
}

let version = "";

async function update(main) {
  const headers = { Accept: "text/html", "X-Requested-With": "fetch", "If-None-Match": version };
  const reply = await fetch(location.href, { headers, cache: "no-store" });
  if (reply.status === 304) return;
  if (reply.status >= 500) throw new Error(reply.statusText);
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  showLocalTimes(page);
  patch(main, page.querySelector("main"));
  document.title = page.title;
  version = reply.headers.get("ETag");
}

async function follow(main) {
  while (main.dataset.live) {
    await new Promise((resolve) => setTimeout(resolve, 1000 * main.dataset.live));
    if (document.hidden) continue;
    const hasAnswered = await update(main).then(() => true, () => false);
    document.getElementById("offline").hidden = hasAnswered;
  }
}

async function copy(button) {
  const source = document.querySelector(button.dataset.copies);
  getSelection().selectAllChildren(source);
  // The clipboard object exists only on localhost and over HTTPS.
  const isCopied = await (navigator.clipboard?.writeText(source.textContent).then(() => true, () => false));
  button.textContent = isCopied || document.execCommand("copy") ? "Copied" : "Selected";
}

document.addEventListener("click", (event) => {
  const button = event.target.closest("button");
  // The second half of a double click may land on the next page, where the button means more.
  if (button && event.detail > 1) event.preventDefault();
  else if (button?.dataset.copies) copy(button);
});

// A page that the back button has brought out of memory would ask for a value that is saved.
addEventListener("pageshow", (event) => {
  if (event.persisted && document.querySelector("#measure")) location.reload();
});

// Coming back to a form that was refused then opens its page, and does not send it again.
history.replaceState(null, "", location.href);
showLocalTimes(document);
follow(document.querySelector("main"));
