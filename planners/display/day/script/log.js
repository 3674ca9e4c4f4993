// The day's log as CSV, in the form that `skp plan` reads.

import { numberText, twoDigits } from "./words.js";

/**
 * Write a name as a cell that no spreadsheet takes for a formula.
 *
 * The usual apostrophe in front would become part of the name in the next plan. A space of zero width does the same
 * job, and the reader of logs drops it.
 *
 * @param {string} text
 */
function textCell(text) {
  const guarded = /^\s*[=+\-@＝＋－＠]/.test(text) ? `\u200b${text}` : text;
  return /[",;|\t\r\n]/.test(guarded) ? `"${guarded.replace(/"/g, '""')}"` : guarded;
}

/**
 * Write the local date of a time, as in 2026-05-04.
 * @param {number} time
 */
export function dateText(time) {
  const date = new Date(time);
  return `${date.getFullYear()}-${twoDigits(date.getMonth() + 1)}-${twoDigits(date.getDate())}`;
}

/**
 * Return what an item paid: what the user typed, or else its mean reward. It is null if neither is known.
 * @param {PlanData} plan
 * @param {DoneEvent} event
 */
export function rewardOf(plan, event) {
  return event.reward ?? plan.kinds[plan.kindOf[event.item]].reward;
}

/**
 * Return the log. A row whose size is not known is left out. All rows have the date of the first, as they are one day.
 * @param {PlanData} plan
 * @param {import("./day.js").LogRow[]} rows
 */
export function logText(plan, rows) {
  const lines = [`date,item,${plan.unitMilliseconds === null ? "size" : `size (${plan.unit})`},reward`];
  for (const { event, size } of rows) {
    if (size !== null) {
      const name = textCell(plan.logNames[event.item] ?? plan.names[event.item]);
      lines.push([dateText(rows[0].event.at), name, numberText(plan, size), rewardOf(plan, event)].join());
    }
  }
  return `${lines.join("\n")}\n`;
}
