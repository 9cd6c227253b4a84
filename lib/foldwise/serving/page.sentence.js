// One sentence of an answer. It keeps the pair and the source that it was made with, and a correction goes to those.
import { element, fromTemplate, pairName, post, showText } from "./page.common.js";

function label(sentence) {
  if (sentence.match) return `near match ${sentence.match.percent}%`;
  return { correction: "your correction", choice: "your choice, not saved" }[sentence.origin] ?? sentence.origin;
}

function sourceNodes(sentence) {
  const pieces = sentence.source_pieces ?? [{ text: sentence.source }];
  return pieces.map((piece) => (piece.omitted ? element("mark", piece.text, "omitted") : piece.text));
}

export class SentenceView {
  node = fromTemplate("sentence");
  isEditing = false;
  isBusy = false;
  #chosen = null; // the phrase whose card is open
  #owner;

  /** The `owner` says whether the server `takesCorrections`, and is told when a sentence is `changed` or `closed`. */
  constructor(pair, sentence, owner) {
    this.pair = pair;
    this.#owner = owner;
    for (const name of ["source", "match-source", "phrase-source"]) this.#part(name).lang = pair.source.code;
    for (const name of ["target", "match-target", "alternatives", "correction"]) this.#part(name).lang = pair.target.code;
    this.#part("correct").onclick = () => this.#edit(this.sentence.text);
    this.#part("cancel").onclick = () => this.cancel();
    this.#part("save").onclick = () => this.#save();
    this.#part("forget").onclick = () => this.#takeBack();
    this.#part("correction").onkeydown = (event) => {
      if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) this.#save();
    };
    this.node.onkeydown = (event) => {
      if (event.key === "Escape" && !event.isComposing) this.cancel();
    };
    this.show(sentence);
  }

  #part(name) {
    return this.node.querySelector(`:scope .${name}`);
  }

  get hasTyping() {
    return this.isEditing && this.#part("correction").value !== this.sentence.text;
  }

  /** A correction that is being typed stays as it is. */
  show(sentence) {
    const isSame = JSON.stringify(sentence) === JSON.stringify(this.sentence);
    this.sentence = sentence;
    if (isSame) return;
    this.closePhrase();
    this.node.dataset.origin = sentence.origin;
    this.#part("source").replaceChildren(...sourceNodes(sentence));
    this.#part("badge").textContent = label(sentence);
    this.#part("target").replaceChildren(...sentence.pieces.map((piece) => this.#pieceNode(piece)));
    this.#part("match").hidden = !sentence.match;
    this.#part("match-source").textContent = sentence.match?.source ?? "";
    this.#part("match-target").textContent = sentence.match?.target ?? "";
    this.#showAssessment(sentence);
    this.#showControls();
  }

  #showAssessment({ confidence, doubts = [] }) {
    showText(this.#part("confidence"), confidence === undefined ? "" : `confidence ${confidence.toFixed(2)}`);
    this.#part("doubts").replaceChildren(...doubts.map((doubt) => element("li", doubt)));
    this.#part("doubts").hidden = !doubts.length;
  }

  /** Shows what the user did to it, without waiting for the server's next answer. */
  replace({ text, origin, corrected }) {
    const { source, before } = this.sentence;
    this.show({ source, before, text, origin, corrected, pieces: [{ text }] });
  }

  /** An open correction outlives its sentence. */
  markEarlier(isEarlier) {
    const note = `Unsaved correction of an earlier sentence, ${pairName(this.pair)}`;
    showText(this.#part("earlier"), isEarlier ? note : "");
  }

  focus() {
    this.#part(this.isEditing ? "correction" : "correct").focus();
  }

  #showControls() {
    const canCorrect = this.#owner.takesCorrections && this.sentence.origin !== "copied";
    this.#part("actions").hidden = !canCorrect;
    for (const name of ["correction", "save", "cancel"]) this.#part(name).hidden = !this.isEditing;
    for (const name of ["target", "correct"]) this.#part(name).hidden = this.isEditing;
    this.#part("forget").hidden = this.isEditing || !this.sentence.corrected;
    this.#part("correction").readOnly = this.isBusy;
    // A button that was disabled outright would lose the keyboard's focus.
    for (const button of this.#part("actions").querySelectorAll("button")) button.ariaDisabled = String(this.isBusy);
  }

  #pieceNode(piece) {
    if (!piece.origin) return piece.text;
    const span = element("span", "", `phrase ${piece.origin}`);
    let at = 0;
    for (const word of piece.unsure) {
      const start = piece.text.indexOf(word, at);
      span.append(piece.text.slice(at, start), element("span", word, "unsure"));
      at = start + word.length;
    }
    span.append(piece.text.slice(at));
    if (!/[\p{L}\p{N}]/u.test(piece.text)) return piece.text;
    Object.assign(span, { tabIndex: 0, role: "button", ariaExpanded: "false" });
    span.onclick = () => {
      if (getSelection().isCollapsed) this.#openPhrase(piece, span);
    };
    span.onkeydown = (event) => {
      if (event.key !== "Enter" && event.key !== " ") return;
      event.preventDefault();
      this.#openPhrase(piece, span);
      (this.#part("alternatives").querySelector("button") ?? this.#part("phrase-card")).focus();
    };
    return span;
  }

  #openPhrase(piece, span) {
    this.closePhrase();
    this.#chosen = span;
    span.ariaExpanded = "true";
    const buttons = piece.alternatives.map((alternative) => {
      const button = element("button", alternative.text);
      button.dir = "auto";
      button.onclick = () => this.#take(alternative.sentence);
      return button;
    });
    this.#part("phrase-source").textContent = piece.source || "No source word is linked to this.";
    this.#part("alternatives").replaceChildren(...buttons);
    if (!buttons.length) this.#part("alternatives").append(element("span", "No alternatives", "note"));
    this.#part("phrase-card").hidden = false;
  }

  closePhrase() {
    if (this.#chosen) this.#chosen.ariaExpanded = "false";
    this.#chosen = null;
    this.#part("phrase-card").hidden = true;
  }

  #take(text) {
    if (this.#owner.takesCorrections) return this.#edit(text);
    this.replace({ text, origin: "choice" });
    this.#part("target").tabIndex = -1;
    this.#part("target").focus();
    this.#owner.closed();
  }

  #edit(text) {
    if (this.isBusy) return;
    this.closePhrase();
    this.isEditing = true;
    this.#part("correction").value = text;
    this.#report("", "");
    this.#showControls();
    this.focus();
  }

  /** Closes the phrase's card or the correction, and gives the focus back to what opened it. */
  cancel() {
    if (this.#chosen) {
      this.#chosen.focus();
      this.closePhrase();
    } else if (this.isEditing && !this.isBusy) {
      this.isEditing = false;
      this.#report("", "");
      this.#showControls();
      this.focus();
      this.#owner.closed();
    }
  }

  #report(progress, problem) {
    this.#part("progress").textContent = progress;
    showText(this.#part("problem"), problem);
    if (problem) this.#part("actions").scrollIntoView({ block: "nearest" });
  }

  #save() {
    const source = this.sentence.source;
    const typed = this.#part("correction").value;
    if (!typed.trim()) return this.#report("", "Type a translation, or cancel.");
    const text = source === source.trim() ? typed.trim() : typed;
    const result = { text, origin: "correction", corrected: source };
    this.#send("suggest", { q: source, s: text }, result, ["Saving…", "Saved", "Not saved"]);
  }

  #takeBack() {
    const result = { text: this.sentence.text, origin: "taken back" };
    this.#send("forget", { q: this.sentence.corrected }, result, ["Taking back…", "Taken back", "Not taken back"]);
  }

  async #send(path, fields, result, [waiting, succeeded, failed]) {
    if (this.isBusy) return;
    this.isBusy = true;
    this.#report(waiting, "");
    this.#showControls();
    const problem = await post(path, this.pair, fields).then(() => null, (error) => error);
    const hasFocus = this.node.contains(document.activeElement);
    this.isBusy = false;
    if (problem) {
      this.#report("", `${failed}: ${problem.message}`);
    } else {
      this.isEditing = false;
      this.#report(succeeded, "");
    }
    this.#showControls();
    if (hasFocus && (this.isEditing || !problem)) this.focus();
    if (problem) this.#owner.closed();
    else this.#owner.changed(this, result);
  }
}
