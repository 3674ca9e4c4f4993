// How long items take, and how much is likely to be left when the day ends. Sizes are in ticks.

import { NONE } from "./policy.js";

const MOST_DAYS = 200;
const LEAST_DAYS = 9;
const MOST_MILLISECONDS = 1500;
/** A forecast plays between those numbers of days, as many as this time allows. It pauses this often, to let taps in. */
const SLICE_MILLISECONDS = 10;

/**
 * Return the least size that an item keeps to with the given chance.
 * @param {Kind} kind
 * @param {number} chance
 */
export function sizeAtChance({ sizes, chances }, chance) {
  return sizes[chances?.findIndex((each) => each >= chance) ?? NONE] ?? sizes[sizes.length - 1];
}

/**
 * Return the chance that an item takes at most so many ticks, or null if nobody knows.
 * @param {Kind} kind
 * @param {number} ticks
 */
export function chanceWithin({ sizes, chances }, ticks) {
  return chances && (chances[sizes.filter((size) => size <= ticks).length - 1] ?? 0);
}

/** Return a generator of numbers between 0 and 1. Its seed is fixed, so that a reload shows the same forecast. */
function seededRandom() {
  const modulus = 2 ** 31 - 1;
  let state = 123456789;
  return () => {
    state = (state * 48271) % modulus;
    return state / modulus;
  };
}

/**
 * @typedef {object} Outset Where a forecast starts.
 * @property {import("./advice.js").Progress} progress
 * @property {number} left
 * @property {number} item The item that is under way.
 * @property {number} advised The item that was the advice.
 * @property {number} spent What that item has taken so far.
 */

/**
 * Play the rest of one day with drawn sizes, and return what is left at its end. This pauses after each item.
 * @param {import("./advice.js").Adviser} adviser
 * @param {Outset} outset
 * @param {() => number} random
 */
function* playDay(adviser, outset, random) {
  const { kinds, kindOf } = adviser.plan;
  const progress = outset.progress.copy();
  const first = kinds[kindOf[outset.item]];
  const ruledOut = chanceWithin(first, outset.spent - 1) ?? 0;
  const firstSize = sizeAtChance(first, ruledOut + (1 - ruledOut) * random());
  let left = outset.left - Math.max(firstSize - outset.spent, 0);
  progress.do(outset.item, outset.advised);
  for (let item = adviser.next(progress, left); item !== NONE; item = adviser.next(progress, left)) {
    left -= sizeAtChance(kinds[kindOf[item]], random());
    progress.do(item, item);
    yield;
  }
  return left;
}

/**
 * Return what is left at the end of the day: little, the median and much, where eight days in ten lie between the ends.
 * @param {import("./advice.js").Adviser} adviser
 * @param {Outset} outset
 * @param {() => boolean} isOutdated Once this says so, the forecast is given up, and the answer is null.
 */
export async function forecastEnd(adviser, outset, isOutdated) {
  const random = seededRandom();
  const began = performance.now();
  const ends = /** @type {number[]} */ ([]);
  let day = playDay(adviser, outset, random);
  while (ends.length < LEAST_DAYS || (ends.length < MOST_DAYS && performance.now() < began + MOST_MILLISECONDS)) {
    await new Promise((resume) => setTimeout(resume));
    if (isOutdated()) {
      return null;
    }
    const pause = performance.now() + SLICE_MILLISECONDS;
    do {
      const step = day.next();
      if (step.done) {
        ends.push(step.value);
        day = playDay(adviser, outset, random);
      }
    } while (ends.length < MOST_DAYS && performance.now() < pause);
  }
  ends.sort((one, other) => one - other);
  const [little, median, much] = [0.1, 0.5, 0.9].map((share) => ends[Math.floor(share * ends.length)]);
  return { little, median, much };
}
