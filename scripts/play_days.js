// Plays days by the advice of the day's page, for bench_day.py. It answers each line of JSON with one line.
//
// {"plan": ...} sets the page's data. {"history": [[item, advised, skipped], ...], "days": n} begins n days after
// that history. {"left": [...]} asks for each day's next item, which then counts as done.

import { createInterface } from "node:readline";
import { Adviser, Progress } from "../planners/display/day/script/advice.js";
import { NONE } from "../planners/display/day/script/policy.js";

let adviser;
let days = [];

function begin(history, count) {
  const progress = new Progress(adviser.plan);
  for (const [item, advised, skipped] of history) {
    if (skipped) {
      progress.skip(item, advised);
    } else {
      progress.do(item, advised);
    }
  }
  days = Array.from({ length: count }, () => progress.copy());
}

function step(progress, left) {
  const item = adviser.next(progress, left);
  if (item !== NONE) {
    progress.do(item, item);
  }
  return item;
}

for await (const line of createInterface({ input: process.stdin })) {
  const request = JSON.parse(line);
  if (request.plan) {
    adviser = new Adviser(request.plan);
  }
  if (request.history) {
    begin(request.history, request.days);
  }
  console.log(JSON.stringify(request.left?.map((left, day) => step(days[day], left)) ?? null));
}
