// Every form works without this. It keeps the page current, and keeps what is typed whatever the server answers.
"use strict";

const ROOT = document.body.dataset.root;
const unsaved = new Map(); // of a draft's fields, by name
let root = ROOT; // another tab may sign in anew
let latest = 0; // of the requests for this page, so that a slow answer never replaces a newer one
let isSending = false;
let watching, saving, sliding;

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const byId = (id) => document.getElementById(id);
const current = (address) => String(address).replace(document.body.dataset.root, root);
const screenOf = (address) => {
  const { pathname, searchParams } = new URL(current(address));
  return [pathname, searchParams.get("who"), searchParams.get("step"), Boolean(byId("check"))].join();
};

// Shows the server's page in place of this one. On the same screen, all that the user was doing stays.
function show(html, address, isAnswer) {
  const fresh = new DOMParser().parseFromString(html, "text/html");
  const before = screenOf(location);
  const wasRunning = document.body.dataset.task === "running";
  const focused = document.activeElement;
  const [edited, opened] = [all("[data-edited]"), all("details[open]")];
  const chosen = all("[type=file]").filter((each) => each.files.length);
  const scrolled = all(".scroll").map((each) => each.scrollLeft);
  const wanted = all("[autofocus]", fresh).at(-1);
  for (const each of all("[autofocus]", fresh)) each.removeAttribute("autofocus");
  document.title = fresh.title;
  document.body.replaceWith(fresh.body);
  history.replaceState(null, "", address);
  if (screenOf(location) !== before) {
    scrollTo(0, 0);
    return wanted?.focus();
  }
  for (const each of opened) byId(each.id)?.setAttribute("open", "");
  for (const { id, value, checked, type } of edited) {
    if (byId(id) && type !== "file") Object.assign(byId(id), { value, checked }).dataset.edited = "";
  }
  for (const { id, files } of chosen) if (byId(id)) byId(id).files = files; // they wait for the last request to end
  all(".scroll").forEach((each, at) => (each.scrollLeft = scrolled[at] ?? 0));
  const again = byId(focused.id);
  const isNews = (isAnswer || wasRunning) && wanted && (wanted.closest("[aria-invalid], :has(> .refusal), #refusal") || !focused.dataset.submits || focused.type === "file");
  if (isNews) return wanted.focus();
  (again?.checkVisibility() ? again : (again?.closest("details")?.firstElementChild ?? byId("dismiss")))?.focus({ preventScroll: true });
  if (focused.selectionStart != null) again?.setSelectionRange(focused.selectionStart, focused.selectionEnd);
}

// Whether the server is there, and knows this tab.
function isThere(status) {
  byId("offline").hidden = status !== 0;
  byId("signed-out").hidden = status !== 401;
  return status !== 0 && status !== 401;
}

function watch(delay) {
  const { version, task } = document.body.dataset;
  clearTimeout(watching);
  if (version) watching = setTimeout(refresh, delay ?? (task === "running" || version === "partial" ? 400 : 2000));
}

async function refresh() {
  // A swap would close an open drop-down or file dialog. The change shows once the user has moved on.
  const isChoosing = document.activeElement.matches("select, [type=file], [type=date]") && document.body.dataset.task !== "running";
  if (document.hidden || isSending) return watch();
  const mine = ++latest;
  const version = root === document.body.dataset.root ? document.body.dataset.version : "";
  const response = await fetch(current(location), { headers: { "X-Version": version } }).catch(() => null);
  const html = await response?.text().catch(() => "");
  if (mine !== latest) return;
  if (isThere(response?.status ?? 0) && html && !(isChoosing && version)) show(html, response.url, false);
  save();
  watch();
}

function send(form, button) {
  const body = new FormData(form, button);
  const request = new XMLHttpRequest();
  const sent = all("[data-edited]", form).map((each) => [each, each.value, each.checked]);
  const upload = all("[type=file]", form).find((each) => each.files.length);
  const bar = upload?.parentElement.appendChild(Object.assign(document.createElement("progress"), { ariaLabel: "Uploading" }));
  if (bar) request.upload.onprogress = (event) => (bar.value = event.loaded / event.total);
  request.onloadend = () => {
    isSending = false;
    form.removeAttribute("aria-busy");
    bar?.remove();
    if (upload) upload.value = "";
    if (!isThere(request.status)) return watch();
    if (!request.getResponseHeader("Content-Type")?.includes("html")) return complain(upload ?? button, request.responseText);
    for (const [field, value, checked] of sent) {
      if (field.value !== value || field.checked !== checked) continue;
      delete field.dataset.edited;
      unsaved.delete(field.name);
    }
    form.closest(".menu")?.removeAttribute("open");
    show(request.response, request.status === 200 ? request.responseURL : current(location), true);
    watch();
  };
  [isSending, form.ariaBusy] = [true, "true"];
  latest++;
  request.open("POST", current(button?.getAttribute("formaction") ?? form.getAttribute("action")));
  request.send(upload ? body : new URLSearchParams([...body].filter(([, value]) => typeof value === "string")));
}

function complain(field, text) {
  field.setCustomValidity(text);
  field.reportValidity();
  field.addEventListener("blur", () => field.setCustomValidity(""), { once: true });
  watch();
}

async function save() {
  const address = document.querySelector("[data-saves]")?.dataset.saves;
  if (!address || !unsaved.size || isSending) return;
  const sent = [...unsaved];
  const response = await fetch(current(address), { method: "POST", body: new URLSearchParams(sent), keepalive: true }).catch(() => null);
  if (response?.ok) for (const [name, value] of sent) if (unsaved.get(name) === value) unsaved.delete(name);
}

function note(field) {
  field.setCustomValidity("");
  field.dataset.edited = "";
  if (!field.form?.dataset.saves || field.form.id === "reread" || field.type === "file") return;
  unsaved.set(field.name, field.value);
  clearTimeout(saving);
  saving = setTimeout(save, 300);
}

document.addEventListener("input", ({ target }) => {
  note(target);
  if (!target.dataset.sets) return;
  byId(target.dataset.sets).value = `${target.value} ${target.dataset.currency}`.trim();
  note(byId(target.dataset.sets));
});

document.addEventListener("change", ({ target }) => {
  const { submits, limit } = target.dataset;
  if (!submits || target.files?.length === 0) return;
  if (limit && [...target.files].reduce((sum, file) => sum + file.size, 0) > limit * 1e6) {
    target.value = "";
    return complain(target, `That is more than the limit of ${limit} MB. Compress the files first.`);
  }
  const press = () => (isSending ? (sliding = setTimeout(press, 100)) : byId(submits)?.form.requestSubmit(byId(submits)));
  clearTimeout(sliding);
  limit ? press() : (sliding = setTimeout(press, 300));
});

document.addEventListener("submit", (event) => {
  if (event.target.getAttribute("method") !== "post") return;
  event.preventDefault();
  if (!isSending) send(event.target, event.submitter);
});

document.addEventListener("click", (event) => {
  for (const each of all(".menu[open]")) if (!each.contains(event.target) && event.target.isConnected) each.open = false;
  const dismiss = byId("dismiss");
  if (event.target === dismiss) event.preventDefault();
  if (dismiss && (event.target === dismiss || !event.target.closest("#done"))) {
    history.replaceState(null, "", dismiss.href);
    byId("done").remove();
  }
});

document.addEventListener("keydown", ({ key, target }) => {
  const menu = key === "Escape" && target.closest(".menu[open]");
  if (!menu) return;
  menu.open = false;
  menu.firstElementChild.focus();
});

// A browser would open a file that is dropped beside the field, and leave the page.
for (const kind of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(kind, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.documentElement.classList.toggle("dragging", kind === "dragover");
    const input = kind === "drop" && (event.target.closest(".drop")?.querySelector("input") ?? document.querySelector(".drop input"));
    if (!input) return;
    input.files = event.dataTransfer.files;
    input.dispatchEvent(new Event("change", { bubbles: true }));
  });
}

// Only this origin's own tabs hear of a new address, so one that was signed out can carry on.
const tabs = new BroadcastChannel("oimp");
tabs.onmessage = ({ data }) => {
  if (data === root) return;
  root = data;
  watch(0);
};
if (ROOT) tabs.postMessage(ROOT);

addEventListener("pagehide", save);
addEventListener("pageshow", (event) => event.persisted && location.reload());
document.addEventListener("visibilitychange", () => (document.hidden ? save() : watch(0)));
document.documentElement.classList.add("scripted");
watch();
