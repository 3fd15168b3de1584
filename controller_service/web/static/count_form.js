import { explain, upload } from "./api.js";
import { byId } from "./dom.js";

const LIMIT_MB = 20; // the service's own; a browser shows its early refusal as a lost connection

/** Uploads the files of one sample. The sampling time is typed in the browser's time zone, and sent as UTC. */
export class CountForm {
  constructor(path, onImport) {
    this.form = byId("count-form");
    byId("count-zone").textContent = Intl.DateTimeFormat().resolvedOptions().timeZone;
    byId("count-now").onclick = () => {
      const local = new Date(this.now - 60_000 * new Date(this.now).getTimezoneOffset());
      this.form.elements.sampled_at.value = local.toISOString().slice(0, 19);
    };
    this.form.onsubmit = async (event) => {
      event.preventDefault();
      await this.send(path());
      onImport();
    };
    this.say("");
  }

  /** "Now" is the reactor's, which runs ahead of the browser's in a demo. */
  show({ run }) {
    this.now = run ? Date.parse(run.started) + 3.6e6 * run.elapsed_h : Date.now();
  }

  async send(path) {
    const { files, blank, sampled_at } = this.form.elements;
    const size = [...files.files, ...blank.files].reduce((sum, file) => sum + file.size, 0);
    if (size > LIMIT_MB * 1e6) return this.say(`The files are larger than the limit of ${LIMIT_MB} MB.`, true);
    const body = new FormData(this.form);
    body.set("sampled_at", new Date(sampled_at.value).toISOString());
    if (!blank.files.length) body.delete("blank");
    this.say("Importing…");
    try {
      const { reply, created } = await upload(path, body);
      this.say(created ? `Imported as count ${reply.id}.` : `Nothing changed: this is already count ${reply.id}.`);
      files.value = sampled_at.value = ""; // the other options usually hold for the next sample
    } catch (error) {
      this.say(explain(error), true);
    }
  }

  say(text, isProblem = false) {
    Object.assign(byId("count-message"), { textContent: text, className: isProblem ? "problem" : "quiet" });
  }
}
