// The state of the day. It is worked out afresh from the list of events, so to undo one is to drop it from the list.
// Times are the wall clock's milliseconds, and what is left is in ticks.

import { Progress } from "./advice.js";
import { NONE } from "./policy.js";

/** A tap that is this near to a time which the plan foresaw counts as on time. No finger is more exact. */
const TAP_MILLISECONDS = 500;

/**
 * @typedef {object} LogRow An item that was done.
 * @property {DoneEvent} event
 * @property {number | null} size What it took in the plan's unit, without the setup. It is null if that is not known.
 */

export class Day {
  /**
   * @param {import("./advice.js").Adviser} adviser
   * @param {DayEvent[]} events
   */
  constructor(adviser, events) {
    const { plan } = adviser;
    this.plan = plan;
    this.hasClock = plan.unitMilliseconds !== null;
    this.ticksPerMillisecond = plan.unitMilliseconds ? plan.perUnit / plan.unitMilliseconds : 0;
    this.progress = new Progress(plan);
    this.started = false;
    /** Whether the time to finish is fixed. If so, what is left runs down even before the start. */
    this.hasFinish = false;
    /** The time of the last event, and what was left then. */
    this.at = 0;
    this.left = plan.startLeft;
    /** The time at which the last item was done or skipped, or else the day started. */
    this.begun = 0;
    /** Whether the clock was set back since then, so that nobody knows what the present item took. */
    this.clockWentBack = false;
    /** The item that the user chose in place of the advice. */
    this.chosen = NONE;
    /** @type {LogRow | null} Without a clock, the row for which the user has yet to say what it took. */
    this.asking = null;
    /** @type {LogRow[]} */
    this.rows = [];

    for (const event of events) {
      this.apply(event);
    }
    const wasTyped = events[events.length - 1]?.type === "left";
    /** What was left when the advice was given. The advice stands while its item is under way. */
    this.adviceLeft = wasTyped ? Math.round(this.left) : this.onTime(this.left);
    this.advised = this.asking ? NONE : adviser.next(this.progress, this.adviceLeft);
    this.item = this.chosen === NONE ? this.advised : this.chosen;
  }

  /** @param {number} now */
  leftAt(now) {
    const isRunning = this.started || this.hasFinish;
    return isRunning ? this.left - Math.max(now - this.at, 0) * this.ticksPerMillisecond : this.left;
  }

  /**
   * Return the ticks that the present item has taken so far.
   * @param {number} now
   */
  spentAt(now) {
    return this.started ? Math.max(now - this.begun, 0) * this.ticksPerMillisecond : 0;
  }

  /**
   * Round what is left to the nearest amount that the plan foresaw, if the two differ by no more than a tap's delay.
   * @param {number} left
   */
  onTime(left) {
    const { startLeft, grain } = this.plan;
    const foreseen = startLeft - Math.round((startLeft - left) / grain) * grain;
    return Math.abs(foreseen - left) <= TAP_MILLISECONDS * this.ticksPerMillisecond ? foreseen : Math.round(left);
  }

  /** @param {DayEvent} event */
  apply(event) {
    this.clockWentBack ||= event.at < this.at;
    this.left = this.leftAt(event.at);
    this.at = event.at;
    switch (event.type) {
      case "start":
        this.started = true;
        this.beginItem();
        return;
      case "choose":
        this.chosen = event.item;
        return;
      case "skip":
        for (const item of event.items) {
          this.progress.skip(item, event.advised);
        }
        this.beginItem();
        break;
      case "done":
        this.progress.do(event.item, event.advised);
        this.record(event);
        this.beginItem();
        break;
      case "left":
        this.correct(event.left * this.plan.perUnit);
        break;
      case "finish":
        this.left = (event.finish - event.at) * this.ticksPerMillisecond;
        this.hasFinish = true;
        break;
    }
    this.chosen = NONE;
  }

  beginItem() {
    this.begun = this.at;
    this.clockWentBack = false;
  }

  /**
   * Add an item to the log. Without a clock, this also takes its size from what is left.
   * @param {DoneEvent} event
   */
  record(event) {
    const { perUnit, setup } = this.plan;
    const row = { event, size: event.size ?? null };
    this.rows.push(row);
    if (this.hasClock) {
      row.size ??= this.clockWentBack ? null : Math.max(this.spentAt(event.at) / perUnit - setup, 0);
    } else if (row.size === null) {
      this.asking = row;
    } else {
      this.left -= (row.size + setup) * perUnit;
    }
  }

  /**
   * Set what is left. That also answers the question of what the last item took.
   * @param {number} left
   */
  correct(left) {
    if (this.asking) {
      const size = (this.left - left) / this.plan.perUnit - this.plan.setup;
      this.asking.size = size < 0 ? null : size;
      this.asking = null;
    }
    this.left = left;
    this.hasFinish = false;
  }
}
