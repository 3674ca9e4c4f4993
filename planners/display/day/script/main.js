// Turns taps into events, stores them, and shows the day that they make.

import { Adviser } from "./advice.js";
import { Day } from "./day.js";
import { forecastEnd } from "./forecast.js";
import { NONE } from "./policy.js";
import { Store } from "./store.js";
import {
  element,
  setText,
  showAdvice,
  showClock,
  showForecast,
  showLog,
  showPlan,
  showWarnings,
  withCopies,
} from "./view.js";
import { undoText } from "./words.js";

const TICK_MILLISECONDS = 250;
const FORECAST_MILLISECONDS = 60 * 1000;
const HALF_A_DAY = 12 * 3600 * 1000;

/** @type {PlanData} */
const plan = JSON.parse(element("plan").textContent ?? "");
const adviser = new Adviser(plan);
const store = new Store(element("plan").dataset.key ?? "", plan.names.length);
let saved = store.load();
let day = new Day(adviser, saved.events);
/** The latest forecast that was begun. An earlier one gives up. */
let latestForecast = { at: 0 };
/** @type {HTMLInputElement | null} The input that the user has emptied or left half typed. */
let unfinished = null;

async function forecast() {
  const now = Date.now();
  const own = { at: now };
  latestForecast = own;
  if (day.item === NONE || plan.kinds.some((kind) => kind.chances === null)) {
    const isOver = day.item === NONE && !day.asking && day.rows.length > 0;
    setText("forecast", isOver ? "Today's log is below. Save it for the next plan." : "");
    return;
  }
  const { progress, item, advised } = day;
  const outset = { progress, item, advised, left: Math.round(day.leftAt(now)), spent: day.spentAt(now) };
  const end = await forecastEnd(adviser, outset, () => latestForecast !== own);
  if (end) {
    showForecast(day, now, end);
  }
}

function tick() {
  if (document.hidden) {
    return;
  }
  const now = Date.now();
  showClock(day, now, unfinished ?? document.activeElement);
  showWarnings(day, now, store.isRefused);
  if (day.hasClock && Math.abs(now - latestForecast.at) > FORECAST_MILLISECONDS) {
    void forecast();
  }
}

/**
 * Work out the day from its events, and show it.
 * @param {Element | null} inUse The input in which the user is typing.
 */
function show(inUse = null) {
  const now = Date.now();
  day = new Day(adviser, saved.events);
  unfinished = null;
  showAdvice(day);
  showClock(day, now, inUse);
  showWarnings(day, now, store.isRefused);
  showLog(day);
  setText("last", undoText(plan, saved));
  element("undo").disabled = saved.events.length + saved.before.length === 0;
  element("new").disabled = saved.events.length === 0;
  void forecast();
}

/** @param {Element | null} inUse The input in which the user is typing. */
function saveAndShow(inUse = null) {
  store.save(saved);
  show(inUse);
}

/** @param {DayEvent} event */
function add(event) {
  saved.events.push(event);
  saveAndShow();
}

/**
 * Return the number in an input, or null if it has none that is a size.
 * @param {HTMLInputElement} input
 */
function amountIn(input) {
  const amount = input.valueAsNumber;
  return amount >= 0 && Number.isFinite(amount * plan.perUnit) ? amount : null;
}

/**
 * Return the time that a time of day stands for. One that has passed is tomorrow's, unless that is too far off.
 * @param {string} text Such as 17:30.
 * @param {number} now
 */
function finishTime(text, now) {
  const [hours, minutes] = text.split(":").map(Number);
  const date = new Date(now);
  const today = date.setHours(hours, minutes, 0, 0);
  const tomorrow = date.setDate(date.getDate() + 1);
  const furthest = Math.max(HALF_A_DAY, plan.capacity / day.ticksPerMillisecond);
  return today < now && tomorrow - now <= furthest ? tomorrow : today;
}

/**
 * Make an input correct the day at each keystroke. A run of such corrections is one event, which one Undo takes back.
 * @param {HTMLInputElement} input
 * @param {(now: number) => DayEvent | null} read It returns null while the input holds nothing that can be used.
 */
function correctWith(input, read) {
  /** @type {string | null} */
  let handled = null;

  /** @param {Event} change */
  function onChange(change) {
    // Leaving the input reports its value once more. By then the clock has moved on, and must not be set back.
    const isRepeat = change.type === "change" && input.value === handled;
    handled = change.type === "change" ? null : input.value;
    const event = read(Date.now());
    if (!event) {
      unfinished = input;
    } else if (!isRepeat) {
      if (saved.events[saved.events.length - 1]?.type === event.type) {
        saved.events.pop();
      }
      saved.events.push(event);
      saveAndShow(input);
    }
  }

  input.addEventListener("input", onChange);
  input.addEventListener("change", onChange);
}

/**
 * @param {string} id
 * @param {() => void} action
 */
function onTap(id, action) {
  element(id).addEventListener("click", action);
}

onTap("start", () => {
  add({ type: "start", at: Date.now() });
  element("done").focus();
});

onTap("done", () => {
  add({ type: "done", at: Date.now(), item: day.item, advised: day.advised });
  if (day.asking) {
    element("took").value = "";
    element("took").focus();
  }
});

onTap("skip", () => add({ type: "skip", at: Date.now(), items: [day.item], advised: day.advised }));

onTap("drop", () => add({ type: "skip", at: Date.now(), items: withCopies(day), advised: day.advised }));

onTap("undo", () => {
  if (!saved.events.pop()) {
    saved = { events: saved.before, before: [] };
  }
  saveAndShow();
});

onTap("new", () => {
  saved = { events: [], before: saved.events };
  saveAndShow();
  scrollTo(0, 0);
});

element("other").addEventListener("change", () => {
  if (element("other").value !== "") {
    add({ type: "choose", at: Date.now(), item: Number(element("other").value) });
    scrollTo(0, 0);
  }
});

element("question").addEventListener("submit", (submit) => {
  submit.preventDefault();
  const size = amountIn(element("took"));
  if (day.asking && size !== null) {
    day.asking.event.size = size;
    saveAndShow();
    element("done").focus();
  }
});

element("rows").addEventListener("change", (change) => {
  const input = /** @type {HTMLInputElement} */ (change.target);
  const row = day.rows[input.closest("tr")?.sectionRowIndex ?? NONE];
  const amount = amountIn(input);
  if (row && amount !== null) {
    row.event[input.name === "size" ? "size" : "reward"] = amount;
  }
  saveAndShow();
});

correctWith(element("remaining"), (at) => {
  const left = amountIn(element("remaining"));
  return left === null ? null : { type: "left", at, left };
});

correctWith(element("finish"), (at) => {
  const text = element("finish").value;
  return text ? { type: "finish", at, finish: finishTime(text, at) } : null;
});

/** Take over what another tab with the same plan has stored. A tab that was asleep is not told, so it looks on waking. */
function catchUp() {
  const stored = store.load();
  const isEmpty = stored.events.length + stored.before.length === 0;
  if (!store.isRefused && !isEmpty && JSON.stringify(stored) !== JSON.stringify(saved)) {
    saved = stored;
    show();
  }
  tick();
}

addEventListener("storage", catchUp);
document.addEventListener("visibilitychange", catchUp);
setInterval(tick, TICK_MILLISECONDS);

showPlan(plan);
// Saving at once tells whether the browser allows it.
saveAndShow();
element("no-script").hidden = true;
element("page").hidden = false;
