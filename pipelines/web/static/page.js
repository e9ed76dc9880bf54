// Every form works without this. It keeps the page current, shows an upload's progress, and drives the slider.
"use strict";

const LIVE = "[data-live]:not([data-live] *)";
const main = document.querySelector("main");
let latest = 0; // of the requests for this page, so that a slow answer never replaces a newer one
let isSliding = false;
let timer;

// Replaces each live part by its new self, except one in which something has been typed.
function show(html) {
  const fresh = new DOMParser().parseFromString(html, "text/html").querySelector("main");
  if (!fresh?.dataset.version) return location.reload(); // to show the refusal
  const focused = document.activeElement.id;
  const hasEnded = main.dataset.task === "running" && fresh.dataset.task !== "running";
  const parts = [...main.querySelectorAll(LIVE)];
  const nexts = [...fresh.querySelectorAll(LIVE)];
  if (String(parts.map((part) => part.id)) !== String(nexts.map((part) => part.id))) return location.reload();
  const revision = fresh.querySelector("[name=revision]")?.value;
  parts.forEach((part, at) => {
    if (part.querySelector("[data-edited]") || part.isEqualNode(nexts[at])) return;
    for (const open of part.querySelectorAll("details[open]")) nexts[at].querySelector(`#${open.id}`)?.setAttribute("open", "");
    part.replaceWith(nexts[at]);
  });
  for (const field of main.querySelectorAll("[name=revision]")) field.value = revision;
  Object.assign(main.dataset, fresh.dataset);
  const target = hasEnded && !isSliding && main.querySelector("[autofocus]");
  if (target) target.focus();
  else document.getElementById(focused)?.focus({ preventScroll: true });
  isSliding &&= main.dataset.task === "running";
}

async function load(address, options) {
  const mine = ++latest;
  clearTimeout(timer);
  const response = await fetch(address, options).catch(() => null);
  const html = await response?.text().catch(() => "");
  if (mine !== latest) return;
  document.getElementById("offline").hidden = Boolean(response) && response.status !== 401;
  if (response?.ok && new URL(response.url).pathname !== location.pathname) return location.assign(response.url);
  if (html && response.status !== 401) show(html);
  watch();
}

function watch() {
  const ask = () => load(location.pathname + main.dataset.watch, { headers: { "X-Version": main.dataset.version } });
  timer = setTimeout(() => (document.hidden ? watch() : ask()), main.dataset.task === "running" ? 400 : 2000);
}

function upload(form, input) {
  const limit = Number(input.dataset.limit);
  if ([...input.files].reduce((sum, file) => sum + file.size, 0) > limit * 1e6) {
    input.setCustomValidity(`That is more than the limit of ${limit} MB. Compress the files first.`);
    form.removeAttribute("aria-busy");
    return input.reportValidity();
  }
  const bar = form.appendChild(Object.assign(document.createElement("progress"), { ariaLabel: "Uploading" }));
  const request = new XMLHttpRequest();
  request.upload.onprogress = (event) => (bar.value = event.loaded / event.total);
  request.onloadend = () => (request.status === 200 ? location.assign(request.responseURL) : form.submit());
  request.open("POST", form.action);
  request.send(new FormData(form));
}

main.addEventListener("input", ({ target }) => {
  target.setCustomValidity("");
  target.dataset.edited = "";
  if (target.dataset.sets) document.getElementById(target.dataset.sets).value = `${target.value} ${target.dataset.currency}`.trim();
});

main.addEventListener("change", ({ target }) => {
  if (!target.dataset.sets) return;
  const mine = ++latest;
  clearTimeout(timer);
  timer = setTimeout(() => {
    if (mine !== latest) return;
    for (const field of target.form.elements) delete field.dataset.edited;
    isSliding = true;
    load(target.form.action, { method: "POST", body: new URLSearchParams(new FormData(target.form)) });
  }, 300);
});

main.addEventListener("submit", (event) => {
  const form = event.target;
  const input = form.querySelector("input[type=file]");
  const unplanned = form.id === "start" && main.querySelector("#steps form[action$='/plan'] [data-edited]");
  if (unplanned) {
    event.preventDefault();
    unplanned.closest("details")?.setAttribute("open", "");
    unplanned.setCustomValidity("This has changed since the plan was made. Press “Show the plan” first.");
    unplanned.reportValidity();
    // Or else the browser would refuse to send the plan's own form.
    for (const kind of ["blur", "keydown"]) unplanned.addEventListener(kind, () => unplanned.setCustomValidity(""), { once: true });
    return;
  }
  if (form.ariaBusy) return event.preventDefault();
  form.ariaBusy = "true";
  if (input) {
    event.preventDefault();
    upload(form, input);
  }
});

// A browser would open a file that is dropped beside the field, and leave the page.
main.addEventListener("dragover", (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
main.addEventListener("drop", (event) => {
  if (!event.dataTransfer.files.length) return;
  event.preventDefault();
  const input = event.target.closest(".box")?.querySelector("input[type=file]") ?? main.querySelector("input[type=file]");
  if (!input) return;
  input.files = event.dataTransfer.files;
  input.dispatchEvent(new Event("input", { bubbles: true }));
  input.focus();
});

addEventListener("pageshow", (event) => event.persisted && location.reload());
if (main.dataset.version) watch();
