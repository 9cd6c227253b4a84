// Users' text enters the page only through textContent and value, so it can never become markup.
"use strict";
const $ = (id) => document.getElementById(id);
const TABLE = /\.(tsv|tab|csv|jsonl|ndjson)$/i;
let settings, shown = null, latest = 0, timer;

function element(name, text, className = "") {
  return Object.assign(document.createElement(name), { textContent: text, className });
}

function say(text, failed = false) {
  $("status").textContent = text;
  $("status").classList.toggle("failed", failed);
}

function reporting(action) {
  return (...given) => action(...given).catch((error) => say(error.message, true));
}

async function post(path, fields) {
  const [source, target] = JSON.parse($("pair").value);
  const body = new FormData();
  for (const [name, value] of Object.entries({ source, target, api_key: $("key").value, ...fields })) body.append(name, value);
  const response = await fetch(path, { method: "POST", body });
  const answer = await response.json().catch(() => ({ error: response.statusText }));
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

function setEditing(editing) {
  const able = Boolean(shown) && settings.suggestions;
  $("translation").hidden = editing;
  $("correction").hidden = $("cancel").hidden = !editing;
  $("save").hidden = !(editing && able);
  $("edit").hidden = editing || !able;
  $("forget").hidden = editing || !able || !shown.corrected;
  $("legend").hidden = editing || !shown;
  $("phrase").hidden = true;
  if (editing) $("correction").focus();
}

function edit(replaced, alternative) {
  $("correction").value = shown.pieces.map((piece) => (piece === replaced ? alternative : piece.text)).join("");
  setEditing(true);
}

function choose(piece, span) {
  document.querySelector(".chosen")?.classList.remove("chosen");
  span.classList.add("chosen");
  $("phrase-source").textContent = piece.source || "No source word is linked to this.";
  const capital = piece === shown.pieces[0] && piece.text[0] !== piece.text[0].toLowerCase();
  const buttons = (piece.alternatives ?? []).map((own) => {
    const text = capital ? own[0].toUpperCase() + own.slice(1) : own;
    return Object.assign(element("button", text), { onclick: () => edit(piece, text) });
  });
  $("alternatives").replaceChildren(...buttons);
  $("alternatives-title").hidden = !buttons.length;
  $("phrase").hidden = false;
}

function pieceNode(piece) {
  if (!piece.origin) return document.createTextNode(piece.text);
  const span = element("span", "", `phrase ${piece.origin}`);
  let at = 0;
  for (const word of piece.unsure ?? []) {
    const start = piece.text.indexOf(word, at);
    span.append(piece.text.slice(at, start), element("span", word, "unsure"));
    at = start + word.length;
  }
  span.append(piece.text.slice(at));
  span.tabIndex = 0;
  span.onclick = span.onfocus = () => choose(piece, span);
  return span;
}

function show(answer) {
  shown = answer;
  $("translation").replaceChildren(...(answer?.pieces ?? []).map(pieceNode));
  $("translation").lang = JSON.parse($("pair").value)[1];
  $("origin").textContent = answer?.corrected ? "your correction" : answer?.origin ?? "";
  $("origin").hidden = !answer;
  const matches = answer?.matches ?? [];
  const lines = matches.flatMap((own) => [element("p", own.source), element("p", own.target, "memory")]);
  $("matches").replaceChildren(element("h3", "Nearest in the memory"), ...lines);
  $("matches").hidden = !matches.length;
  setEditing(false);
}

async function translate(message = "") {
  const [number, q] = [++latest, $("source").value];
  const answer = q.trim() ? { ...(await post("explain", { q })), q } : null;
  if (number !== latest) return;
  show(answer);
  say(message);
}

async function translateFile(file) {
  const column = TABLE.test(file.name) ? prompt("Which column should be translated?") : "";
  if (column === null) return;
  $("download").hidden = true;
  say(`Translating ${file.name}…`);
  const answer = await post("translate_file", { file, column });
  const href = `download_file/${answer.translatedFileUrl.split("/").pop()}`;
  Object.assign($("download"), { href, textContent: `Download the translation of ${file.name}`, hidden: false });
  const counts = Object.entries(answer.origins).filter(([, count]) => count);
  say(counts.map(([origin, count]) => `${origin}: ${count}`).join(", ") || "The file had nothing to translate.");
}

async function start() {
  const languages = await (await fetch("languages")).json();
  settings = await (await fetch("frontend/settings")).json();
  const names = new Map(languages.map((own) => [own.code, own.name]));
  for (const { code, name, targets } of languages) {
    for (const target of targets) $("pair").add(new Option(`${name} → ${names.get(target)}`, JSON.stringify([code, target])));
  }
  $("key").hidden = !settings.keyRequired;
  $("file").accept = settings.supportedFilesFormat.join();
  const refresh = reporting(() => translate());
  $("source").oninput = () => {
    clearTimeout(timer);
    timer = setTimeout(refresh, settings.frontendTimeout);
  };
  $("pair").onchange = $("key").onchange = refresh;
  $("edit").onclick = () => edit();
  $("cancel").onclick = () => setEditing(false);
  $("save").onclick = reporting(async () => {
    await post("suggest", { q: shown.q, s: $("correction").value });
    await translate("The correction is saved.");
  });
  $("forget").onclick = reporting(async () => {
    await post("forget", { q: shown.q });
    await translate("The correction is taken back.");
  });
  $("choose").onclick = () => $("file").click();
  $("file").onchange = reporting(async () => {
    const [file] = $("file").files;
    $("file").value = "";
    if (file) await translateFile(file);
  });
  document.ondragover = document.ondragleave = document.ondrop = (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", event.type === "dragover");
    if (event.type === "drop") reporting(translateFile)(event.dataTransfer.files[0]);
  };
  await translate();
}

reporting(start)();
