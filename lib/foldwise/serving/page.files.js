// The list of files. Each keeps the pair that was chosen when it came, and they are sent one at a time.
import { byId, fromTemplate, pairName, post, showText } from "./page.common.js";

const TABLE = /\.(tsv|tab|csv|jsonl|ndjson|xlsx)$/i;
const uploads = new Set();
let queue = Promise.resolve();
let chosenPair;

class Upload {
  node = fromTemplate("upload");
  isPending = false;

  constructor(file, pair, formats) {
    this.file = file;
    this.pair = pair;
    this.#part("name").textContent = file.name;
    this.#part("languages").textContent = pairName(pair);
    this.#part("again").onclick = () => this.#translate();
    this.#part("remove").onclick = () => this.#remove();
    this.#part("download").onclick = (event) => this.#download(event);
    this.form = this.node.querySelector("form");
    this.form.onsubmit = (event) => {
      event.preventDefault();
      this.#translate();
    };
    this.form.onkeydown = (event) => {
      if (event.key === "Escape" && !event.isComposing) this.#remove();
    };
    uploads.add(this);
    byId("files").append(this.node);
    if (!formats.some((suffix) => file.name.toLowerCase().endsWith(suffix))) {
      const advice = `Paste its text above, or save it as one of these: ${formats.join(" ")}`;
      this.#show({ problem: `This kind of file cannot be translated. ${advice}` });
    } else if (!file.size) {
      this.#show({ problem: "This file is empty. Choose one that has text in it." });
    } else if (TABLE.test(file.name)) {
      this.#show({ asksColumn: true });
    } else {
      this.#translate();
    }
  }

  #part(name) {
    return this.node.querySelector(`.${name}`);
  }

  #show({ progress = "", problem = "", asksColumn = false, offersRetry = false, link = "" }) {
    const hasFocus = this.node.contains(document.activeElement);
    showText(this.#part("progress"), progress);
    showText(this.#part("problem"), problem);
    this.form.hidden = !asksColumn;
    this.#part("again").hidden = !offersRetry;
    this.#part("download").hidden = !link;
    if (link) this.#part("download").href = link;
    showFilesOf(chosenPair);
    if (hasFocus) {
      const controls = [...this.node.querySelectorAll("input, a, .again")];
      this.node.tabIndex = -1;
      (controls.find((control) => !control.closest("[hidden]")) ?? this.node).focus();
    }
    const firstProblem = byId("files").querySelector(".upload:not([hidden]) .problem:not([hidden])");
    if (problem || !firstProblem) this.node.scrollIntoView({ block: "nearest" });
  }

  #translate() {
    if (this.isPending) return;
    this.isPending = true;
    this.#show({ progress: "Waiting…" });
    queue = queue.then(async () => {
      if (!uploads.has(this)) return;
      this.#part("progress").textContent = "Translating…";
      const fields = { file: this.file, column: this.#part("column").value.trim() };
      const outcome = await post("translate_file", this.pair, fields).then(
        (answer) => this.#success(answer),
        (error) => this.#failure(error),
      );
      this.isPending = false;
      this.#show(outcome);
    });
  }

  #success(answer) {
    const counts = Object.entries(answer.origins).filter(([, count]) => count);
    const secret = answer.translatedFileUrl.split("/").pop();
    return {
      progress: counts.map(([origin, count]) => `${origin}: ${count}`).join(", ") || "It had nothing to translate.",
      link: `download_file/${secret}?language=${encodeURIComponent(this.pair.target.code)}`,
    };
  }

  #failure(error) {
    if (error.status === 413) return { problem: `${error.message}. Split it into smaller files.` };
    const isRefused = error.status === 400;
    return { problem: error.message, asksColumn: isRefused && TABLE.test(this.file.name), offersRetry: !isRefused };
  }

  /** Asks first whether the file is still there, so that an expired link does not lead away from the page. */
  async #download(event) {
    event.preventDefault();
    const href = this.#part("download").href;
    const response = await fetch(href, { method: "HEAD" }).catch(() => null);
    if (response?.ok) {
      Object.assign(document.createElement("a"), { href, download: "" }).click();
    } else {
      const problem = response?.status === 404 ? "This download has expired." : "The server cannot be reached.";
      this.#show({ problem, offersRetry: true });
    }
  }

  #remove() {
    uploads.delete(this);
    this.node.remove();
    showFilesOf(chosenPair);
    byId("choose").focus();
  }
}

/** A file of another pair is shown only while it is being translated. */
export function showFilesOf(pair) {
  chosenPair = pair;
  for (const upload of uploads) upload.node.hidden = upload.pair !== pair && !upload.isPending;
  byId("other-files").hidden = ![...uploads].some((upload) => upload.node.hidden);
}

export function acceptFiles(formats) {
  const add = (files) => files.forEach((file) => new Upload(file, chosenPair, formats));
  byId("file").accept = formats.join();
  byId("formats").textContent = formats.join(" ");
  byId("choose").onclick = () => byId("file").click();
  byId("file").onchange = () => {
    add([...byId("file").files]);
    byId("file").value = "";
  };
  document.ondragover = document.ondragleave = document.ondrop = (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dropping", event.type === "dragover");
    if (event.type === "drop") add([...event.dataTransfer.files]);
  };
}
