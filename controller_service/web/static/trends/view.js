const SHORTEST_H = 1 / 60;

/**
 * Which hours of the run are shown. A view either keeps up with the run's end, showing its `last` hours (Infinity for
 * the whole run), or is `fixed` where the user put it.
 */
export class View {
  last = Infinity;
  fixed = null;
  end = 0; // of the run
  otherEnd = 0; // of the run laid over it

  constructor(changed) {
    this.changed = changed;
  }

  get extent() {
    return Math.max(this.end, this.otherEnd, SHORTEST_H);
  }

  get range() {
    if (this.fixed) return this.fixed;
    if (this.last === Infinity) return [0, this.extent];
    const to = Math.max(this.end, SHORTEST_H);
    return [Math.max(0, to - this.last), to];
  }

  get span() {
    return this.range[1] - this.range[0];
  }

  get canZoomIn() {
    return this.span > 1.001 * SHORTEST_H;
  }

  /** The hour at a share of the view's width. */
  at(share) {
    return this.range[0] + share * this.span;
  }

  showLast(hours) {
    [this.last, this.fixed] = [hours, null];
    this.changed();
  }

  follow() {
    this.showLast(this.span >= this.extent ? Infinity : this.span);
  }

  /** Keeps the view within the run, and as wide as asked where it can. */
  fix(from, to) {
    const span = Math.min(Math.max(to - from, SHORTEST_H), this.extent);
    const start = Math.max(0, Math.min((from + to - span) / 2, this.extent - span));
    this.fixed = [start, start + span];
    this.changed();
  }

  /** A factor below 1 zooms in. The hour `around` stays where it is. */
  zoom(factor, around = this.at(0.5)) {
    if (this.span * factor >= this.extent) return this.showLast(Infinity);
    const allowed = Math.max(factor, SHORTEST_H / this.span);
    this.fix(...this.range.map((edge) => around + (edge - around) * allowed));
  }

  pan(share) {
    if (this.span < this.extent) this.fix(this.at(share), this.at(1 + share));
  }
}
