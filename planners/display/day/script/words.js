// Sizes, times and reasons as the text that the page shows.

import { chanceWithin, sizeAtChance } from "./forecast.js";
import { NONE } from "./policy.js";

/**
 * Write a size in the plan's unit as a bare number. A time is kept to about a second, or finer in a short plan.
 * @param {PlanData} plan
 * @param {number} size
 */
export function numberText({ unitMilliseconds, capacity, perUnit }, size) {
  if (unitMilliseconds === null) {
    return String(Number(size.toPrecision(12)));
  }
  const stepsInUnit = Math.max(unitMilliseconds / 1000, (100 * perUnit) / capacity, 1);
  return String(Number(size.toFixed(Math.min(Math.ceil(Math.log10(stepsInUnit)), 20))));
}

/**
 * Write a size to about three digits, with its unit.
 * @param {PlanData} plan
 * @param {number} ticks
 */
export function sizeText({ unitMilliseconds, unit, perUnit }, ticks) {
  const rounded = (/** @type {number} */ value) => (value < 100 ? Number(value.toPrecision(3)) : Math.round(value));
  if (unitMilliseconds === null) {
    return `${rounded(ticks / perUnit)} ${unit}`.trim();
  }
  const seconds = ((ticks / perUnit) * unitMilliseconds) / 1000;
  if (seconds < 60) {
    return `${rounded(seconds)}\u00a0s`;
  }
  const minutes = Math.round(seconds / 6) / 10;
  return minutes < 180 ? `${rounded(minutes)}\u00a0min` : `${rounded(minutes / 60)}\u00a0h`;
}

/**
 * Write an amount that is not negative, as a stopwatch shows it if it is a time.
 * @param {PlanData} plan
 * @param {number} ticks
 */
export function counterText(plan, ticks) {
  if (plan.unitMilliseconds === null) {
    return `${numberText(plan, ticks / plan.perUnit)} ${plan.unit}`.trim();
  }
  const seconds = Math.round(((ticks / plan.perUnit) * plan.unitMilliseconds) / 1000);
  const minutes = Math.floor(seconds / 60);
  const larger = minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${twoDigits(minutes % 60)}`;
  return `${larger}:${twoDigits(seconds % 60)}`;
}

/** @param {number} value */
export function twoDigits(value) {
  return String(value).padStart(2, "0");
}

/**
 * Write a time of day, with the date if that is far off.
 * @param {number} time
 * @param {number} now
 */
export function timeText(time, now) {
  const isFar = Math.abs(time - now) > 18 * 3600 * 1000;
  const date = /** @type {const} */ ({ month: "short", day: "numeric" });
  const text = new Date(time).toLocaleString([], { hour: "numeric", minute: "2-digit", ...(isFar ? date : {}) });
  return text.replace(/ /g, "\u00a0");
}

/**
 * Write a range in brackets that stay on one line, or nothing if its ends are the same.
 * @param {string} low
 * @param {string} high
 */
export function rangeText(low, high) {
  return low === high ? "" : ` (${low}\u00a0to\u00a0${high})`;
}

/**
 * Write a chance as a percentage. Only a certainty is written as 0% or 100%.
 * @param {number} chance
 */
function percentText(chance) {
  if (chance > 0.99 && chance < 1) {
    return "over 99%";
  }
  return `${Number((100 * chance).toPrecision(2))}%`;
}

/**
 * Say how long an item usually takes, and how likely it is to overrun if it may.
 * @param {PlanData} plan
 * @param {number} item
 * @param {number} left
 */
export function usualText(plan, item, left) {
  const kind = plan.kinds[plan.kindOf[item]];
  const fits = chanceWithin(kind, left);
  if (fits === null) {
    return `Takes ${sizeText(plan, kind.sizes[0])} to ${sizeText(plan, kind.sizes[1])}.`;
  }
  const [low, median, high] = [0.1, 0.5, 0.9].map((chance) => sizeText(plan, sizeAtChance(kind, chance)));
  const risk = fits < 1 ? ` Chance of fitting: ${percentText(fits)}.` : "";
  return `Usually takes ${median}${rangeText(low, high)}.${risk}`;
}

/**
 * Say why it is best to stop.
 * @param {PlanData} plan
 * @param {Uint8Array} used
 * @param {number} left
 */
export function whyStop(plan, used, left) {
  const unused = [...used.keys()].filter((item) => !used[item]);
  if (unused.length === 0) {
    return "Every item is done or skipped.";
  }
  if (left <= 0) {
    return plan.unitMilliseconds === null ? "Nothing is left." : "The time is up.";
  }
  const legal = unused.filter((item) => plan.needs[item] <= Math.min(left, plan.capacity));
  if (legal.length === 0) {
    return plan.maxRisk === null
      ? "Nothing that is left can fit."
      : `Every item that is left would overrun with a chance above ${percentText(plan.maxRisk)}.`;
  }

  let safest = NONE;
  let bestChance = -1;
  for (const item of legal) {
    const chance = chanceWithin(plan.kinds[plan.kindOf[item]], left) ?? -1;
    if (chance > bestChance) {
      safest = item;
      bestChance = chance;
    }
  }
  if (safest === NONE || bestChance === 1) {
    return "The plan expects no gain from what is left.";
  }
  const reason =
    plan.maxOverrun === null
      ? "Nothing that is left is worth the risk."
      : `The plan keeps the day's chance of overrunning within ${percentText(plan.maxOverrun)}.`;
  const risk = percentText(1 - bestChance);
  return `${reason} The safest item, “${plan.names[safest]}”, would overrun with a chance of ${risk}.`;
}

/**
 * Say what Undo would take back.
 * @param {PlanData} plan
 * @param {Saved} saved
 */
export function undoText({ names }, { events, before }) {
  if (events.length === 0) {
    return before.length ? "A new day has begun." : "";
  }
  const event = events[events.length - 1];
  switch (event.type) {
    case "start":
      return "The day has started.";
    case "choose":
      return `You chose “${names[event.item]}”.`;
    case "skip":
      return `You skipped “${names[event.items[0]]}”${event.items.length > 1 ? " and its copies" : ""}.`;
    case "done":
      return `You did “${names[event.item]}”.`;
    case "left":
      return "You corrected what is left.";
    case "finish":
      return "You set the time to finish.";
  }
}
