// Asks for the translation of the text, and keeps the list of its sentences.
import { byId, pairName, post, request, showText } from "./page.common.js";
import { acceptFiles, showFilesOf } from "./page.files.js";
import { SentenceView } from "./page.sentence.js";

let settings;
let answer = null; // the one that is shown: its pair, the views of its sentences, and the text after the last
let earlier = []; // views that are no part of it, and stay until their corrections are saved or cancelled
let asking = new AbortController();
let timer;

const chosenPair = () => settings.pairs[byId("pair").selectedIndex];
const allViews = () => [...earlier, ...(answer?.views ?? [])];
const isViewOf = (view, pair, source) => view.pair === pair && view.sentence.source === source;

const owner = {
  get takesCorrections() {
    return settings.suggestions;
  },
  closed: showAnswer,
  changed(changedView, result) {
    const { pair, sentence } = changedView;
    for (const view of allViews()) if (isViewOf(view, pair, sentence.source)) view.replace(result);
    const note = earlier.includes(changedView) ? `Done, for ${pairName(pair)}` : "";
    showAnswer();
    translate(0, note);
  },
};

/** Leaves alone the nodes that are in their places, since one that is moved loses the focus. */
function arrange(list, nodes) {
  const focused = document.activeElement;
  const hadFocus = list.contains(focused);
  const wanted = new Set(nodes);
  for (const node of [...list.children]) if (!wanted.has(node)) node.remove();
  nodes.forEach((node, at) => {
    if (list.children[at] !== node) list.insertBefore(node, list.children[at] ?? null);
  });
  if (hadFocus && focused !== document.activeElement) (focused.isConnected ? focused : byId("source")).focus();
}

function showAnswer() {
  earlier = earlier.filter((view) => view.isEditing || view.isBusy);
  const views = answer?.views ?? [];
  for (const view of allViews()) view.markEarlier(view.isEditing && earlier.includes(view));
  arrange(byId("sentences"), allViews().map((view) => view.node));
  const texts = views.map(({ sentence }) => sentence.before + sentence.text);
  byId("translation").textContent = texts.join("") + (answer?.after ?? "");
  byId("translation").lang = answer?.pair.target.code ?? "";
  showText(byId("answer-pair"), answer ? pairName(answer.pair) : "");
  byId("whole").hidden = !answer;
  byId("empty").hidden = Boolean(answer) || earlier.length > 0;
  byId("legend").hidden = !byId("sentences").querySelector(".phrase");
}

/** A sentence that was shown before keeps its view, and with it whatever the user is doing there. */
function accept(pair, explained) {
  const unused = allViews().sort((one, other) => other.isEditing - one.isEditing);
  const wasShown = new Map(answer?.views.map((view, at) => [at, view]));
  const views = (explained?.sentences ?? []).map((sentence, position) => {
    const candidates = unused.filter((view) => isViewOf(view, pair, sentence.source));
    const view = candidates.find((candidate) => candidate === wasShown.get(position)) ?? candidates[0];
    if (!view) return new SentenceView(pair, sentence, owner);
    unused.splice(unused.indexOf(view), 1);
    view.show(sentence);
    return view;
  });
  earlier = unused;
  answer = explained && { pair, views, after: explained.after };
  showAnswer();
}

/** `state` is "waiting", "failed" or "current". Only a current answer can be copied. */
function showState(state, message = "") {
  document.body.dataset.state = state;
  byId("sentences").ariaBusy = String(state === "waiting");
  byId("status").textContent = { waiting: "Translating…", failed: "", current: message }[state];
  byId("copy").disabled = state !== "current" || !answer;
  byId("failure").hidden = state !== "failed";
  byId("failure-text").textContent = state === "failed" ? message : "";
}

/** From this moment on, the answer to any earlier question is ignored. */
function translate(delay = 0, noteWhenDone = "") {
  clearTimeout(timer);
  asking.abort();
  asking = new AbortController();
  const { signal } = asking;
  const pair = chosenPair();
  const q = byId("source").value;
  byId("source").lang = pair.source.code;
  if (!q.trim()) {
    accept(pair, null);
    showState("current", noteWhenDone);
    return;
  }
  showState("waiting");
  timer = setTimeout(async () => {
    try {
      const explained = await post("explain", pair, { q }, signal);
      if (signal.aborted) return;
      accept(pair, explained);
      showState("current", noteWhenDone);
    } catch (error) {
      if (signal.aborted) return;
      const advice = error.status === 413 ? ". Shorten it, or send it as a file." : "";
      const note = answer ? "\nWhat you see below is the earlier answer." : "";
      showState("failed", `Not translated: ${error.message}${advice}${note}`);
    }
  }, delay);
}

async function copyAll() {
  try {
    await navigator.clipboard.writeText(byId("translation").textContent);
    byId("status").textContent = "Copied";
  } catch {
    // Browsers give the clipboard only to localhost and HTTPS.
    byId("whole").open = true;
    getSelection().selectAllChildren(byId("translation"));
    byId("status").textContent = document.execCommand("copy") ? "Copied" : "Selected, for you to copy";
  }
}

/** The second half of a double click, or a key that is held, would press whichever button has appeared there. */
function pressOnlyOnce() {
  const ignore = (event) => {
    event.preventDefault();
    event.stopPropagation();
  };
  const isControl = (node) => node.closest?.("button, a, [role=button]");
  let pressed = null; // the control that the first click, or the first stroke of the key, was on
  const onMouse = (event) => {
    if (event.detail <= 1) pressed = event.target.closest?.("button, a");
    else if (pressed) ignore(event);
  };
  const onKey = (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    if (!event.repeat) pressed = isControl(event.target);
    else if (pressed) ignore(event);
  };
  document.addEventListener("mousedown", onMouse, true);
  document.addEventListener("click", onMouse, true);
  document.addEventListener("keydown", onKey, true);
}

async function start() {
  try {
    settings = await request("frontend/settings");
  } catch (error) {
    showState("failed", error.message);
    return;
  }
  byId("pair").replaceChildren(...settings.pairs.map((pair) => new Option(pairName(pair))));
  byId("key").hidden = !settings.keyRequired;
  byId("source").oninput = byId("key").oninput = () => translate(settings.frontendTimeout);
  byId("pair").onchange = () => {
    showFilesOf(chosenPair());
    translate();
  };
  byId("copy").onclick = copyAll;
  showFilesOf(chosenPair());
  acceptFiles(settings.supportedFilesFormat);
  translate();
}

byId("retry").onclick = () => {
  byId("source").focus({ preventScroll: true });
  if (settings) translate();
  else start();
};
addEventListener("beforeunload", (event) => {
  if (allViews().some((view) => view.hasTyping)) event.preventDefault();
});
pressOnlyOnce();
start();
