// Shows the state of the day in the page's elements. Users' text is only ever set as text.

import { dateText, logText, rewardOf } from "./log.js";
import { NONE } from "./policy.js";
import { counterText, numberText, rangeText, sizeText, timeText, twoDigits, usualText, whyStop } from "./words.js";

/** @typedef {import("./day.js").Day} Day */

/** A name with more letters than this is set in smaller type. */
const LONG_NAME = 32;

/**
 * Return the element with this id. Its type is the widest that any caller needs.
 * @param {string} id
 */
export function element(id) {
  return /** @type {HTMLInputElement} */ (document.getElementById(id));
}

/**
 * Set an element's text if that changes it. A screen reader would otherwise read it out again.
 * @param {string} id
 * @param {string} text
 */
export function setText(id, text) {
  if (element(id).textContent !== text) {
    element(id).textContent = text;
  }
}

/**
 * Fill in what never changes.
 * @param {PlanData} plan
 */
export function showPlan(plan) {
  const hasClock = plan.unitMilliseconds !== null;
  const inUnit = plan.unit ? `, in ${plan.unit}` : "";
  setText("remaining-label", `${hasClock ? "Time left" : "What is left"}${inUnit}`);
  setText("took-label", `What did it take${inUnit}${plan.setup ? ", without the setup" : ""}?`);
  setText("size-heading", plan.unit ? `Took (${plan.unit})` : "Took");
  element("finish-field").hidden = !hasClock;

  const alphabetical = new Intl.Collator([], { numeric: true });
  const items = [...plan.names.keys()].sort((one, other) => alphabetical.compare(plan.names[one], plan.names[other]));
  element("other").append(...items.map((item) => new Option(plan.names[item], String(item))));
}

/**
 * Return the present item and its unused copies.
 * @param {Day} day
 */
export function withCopies({ plan, item, progress }) {
  const logName = (/** @type {number} */ each) => plan.logNames[each] ?? plan.names[each];
  const isCopy = (/** @type {number} */ each) => each !== item && logName(each) === logName(item);
  return [item, ...[...plan.names.keys()].filter((each) => !progress.used[each] && isCopy(each))];
}

/**
 * Show the advice, and the controls that apply to it.
 * @param {Day} day
 */
export function showAdvice(day) {
  const { plan, item, asking } = day;
  const stops = item === NONE && !asking;
  const name = item === NONE ? "" : plan.names[item];
  setText("next", name);
  element("next").classList.toggle("long", name.length > LONG_NAME);
  element("advice").classList.toggle("stop", stops);
  if (asking) {
    setText("heading", "You did");
    setText("detail", plan.names[asking.event.item]);
  } else if (stops) {
    setText("heading", "Stop");
    setText("detail", whyStop(plan, day.progress.used, day.adviceLeft));
  } else {
    setText("heading", item === day.advised ? "Next" : "Your choice");
    setText("detail", usualText(plan, item, day.adviceLeft));
  }

  element("question").hidden = !asking;
  element("start").hidden = day.started;
  element("done").hidden = !day.started;
  element("done").disabled = item === NONE;
  element("skip").disabled = item === NONE;
  const copies = item === NONE ? 0 : withCopies(day).length;
  element("drop").hidden = copies < 2;
  setText("drop", `Drop all ${copies} of these`);

  element("other").disabled = Boolean(asking);
  element("other").value = "";
  for (const option of element("other").querySelectorAll("option")) {
    const isUsed = option.value !== "" && day.progress.used[Number(option.value)] === 1;
    if (option.disabled !== isUsed) {
      option.disabled = isUsed;
      option.hidden = isUsed;
    }
  }
}

/**
 * Show what changes with the clock.
 * @param {Day} day
 * @param {number} now
 * @param {Element | null} inUse The input in which the user is typing, which is left alone.
 */
export function showClock(day, now, inUse) {
  const { plan } = day;
  const left = Math.round(day.leftAt(now));
  setText("left", counterText(plan, Math.abs(left)));
  setText("left-label", left < 0 ? "over" : "left");
  element("clock").classList.toggle("over", left < 0);
  element("spent-field").hidden = !(day.hasClock && day.started && day.item !== NONE);
  setText("spent", counterText(plan, day.spentAt(now)));

  if (inUse !== element("remaining")) {
    element("remaining").value = numberText(plan, Math.max(left, 0) / plan.perUnit);
  }
  if (day.hasClock && inUse !== element("finish")) {
    const finish = new Date(Math.round(now + left / day.ticksPerMillisecond));
    element("finish").value = `${twoDigits(finish.getHours())}:${twoDigits(finish.getMinutes())}`;
  }
}

/**
 * Show when the day is likely to end, or with how much left if there is no clock.
 * @param {Day} day
 * @param {number} now The time at which the forecast was begun.
 * @param {{little: number, median: number, much: number}} end What is left at the end.
 */
export function showForecast(day, now, { little, median, much }) {
  if (!day.hasClock) {
    const amount = `${sizeText(day.plan, Math.abs(median))} ${median < 0 ? "over" : "left"}`;
    setText("forecast", `Likely to end with ${amount}.`);
    return;
  }
  const timeWith = (/** @type {number} */ left) =>
    timeText(now + (day.leftAt(now) - left) / day.ticksPerMillisecond, now);
  const range = rangeText(timeWith(much), timeWith(little));
  setText("forecast", `Likely to end at ${timeWith(median)}${range}.`);
}

/**
 * Show the warnings that apply.
 * @param {Day} day
 * @param {number} now
 * @param {boolean} isStorageRefused
 */
export function showWarnings(day, now, isStorageRefused) {
  const warnings = [];
  if (isStorageRefused) {
    warnings.push("This browser refuses storage, so the day is not saved. Keep this tab open.");
  }
  if (day.hasClock && day.started && now < day.at) {
    warnings.push("The clock was set back. Please correct the time left.");
  }
  if (day.onTime(day.leftAt(now)) > day.plan.startLeft) {
    const planned = sizeText(day.plan, day.plan.startLeft);
    warnings.push(`The plan was made for ${planned}. A new plan might make better use of more.`);
  }
  setText("warnings", warnings.join(" "));
}

/**
 * Show a row for each item that is done. Rows that are there already are kept, and so is the focus within them.
 * @param {Day} day
 */
export function showLog({ plan, rows }) {
  const body = element("rows");
  const template = /** @type {HTMLTemplateElement} */ (document.querySelector("template"));
  while (body.children.length > rows.length) {
    body.lastElementChild?.remove();
  }
  while (body.children.length < rows.length) {
    body.append(template.content.cloneNode(true));
  }
  for (const [index, line] of [...body.children].entries()) {
    const { event, size } = rows[index];
    const name = plan.names[event.item];
    const [sizeInput, rewardInput] = line.querySelectorAll("input");
    if (line.children[0].textContent !== name) {
      line.children[0].textContent = name;
      sizeInput.setAttribute("aria-label", `What ${name} took`);
      rewardInput.setAttribute("aria-label", `What ${name} paid`);
    }
    sizeInput.value = size === null ? "" : numberText(plan, size);
    rewardInput.value = String(rewardOf(plan, event) ?? "");
  }

  element("log").hidden = rows.length === 0;
  const text = logText(plan, rows);
  setText("csv", text);
  // A name may hold half of a character, which no URL can. The mark in front tells Excel that the file is UTF-8.
  const wellFormed = new TextDecoder().decode(new TextEncoder().encode(text));
  const link = element("save");
  link.setAttribute("href", `data:text/csv;charset=utf-8,${encodeURIComponent(`\ufeff${wellFormed}`)}`);
  link.setAttribute("download", rows.length ? `day-${dateText(rows[0].event.at)}.csv` : "day.csv");
}
