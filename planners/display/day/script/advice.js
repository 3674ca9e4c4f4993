// What to do next: the plan's own choice while the user keeps to the plan, and the nearest thing to a new plan if not.

import { makePolicy, NONE, TablePolicy } from "./policy.js";

/** The items that are behind the user, and how they came to be. */
export class Progress {
  /** @param {PlanData} plan */
  constructor(plan) {
    this.plan = plan;
    /** A flag for each item that is done or skipped. */
    this.used = new Uint8Array(plan.names.length);
    /** @type {number[]} The used items that were not the advice at the time. */
    this.outOfTurn = [];
    /** Whether the user has skipped an item, or done one out of turn. */
    this.departed = false;
    /** The plan's own paths through the items that are done leave between these numbers of ticks. */
    this.leastLeft = plan.startLeft;
    this.mostLeft = plan.startLeft;
    for (const item of plan.startUsed) {
      this.used[item] = 1;
    }
  }

  /** @returns {Progress} */
  copy() {
    return Object.assign(new Progress(this.plan), this, { used: this.used.slice(), outOfTurn: [...this.outOfTurn] });
  }

  /**
   * @param {number} item
   * @param {number} advised The item that was the advice.
   */
  do(item, advised) {
    const { sizes } = this.plan.kinds[this.plan.kindOf[item]];
    this.leastLeft -= sizes[sizes.length - 1];
    this.mostLeft -= sizes[0];
    this.used[item] = 1;
    if (item !== advised) {
      this.outOfTurn.push(item);
      this.departed = true;
    }
  }

  /**
   * @param {number} item
   * @param {number} advised The item that was the advice.
   */
  skip(item, advised) {
    this.do(item, advised);
    this.departed = true;
  }
}

export class Adviser {
  /** @param {PlanData} plan */
  constructor(plan) {
    this.plan = plan;
    this.policy = makePolicy(plan, plan.policy);
    this.spare = plan.spare && makePolicy(plan, plan.spare);
  }

  /**
   * Return the item to start, or NONE to stop.
   * @param {Progress} progress
   * @param {number} ticksLeft More than the plan's capacity counts as that capacity.
   */
  next(progress, ticksLeft) {
    if (ticksLeft < 0) {
      return NONE;
    }
    const { policy, spare } = this;
    const left = Math.min(ticksLeft, this.plan.capacity);
    const isInRange = progress.leastLeft <= left && left <= progress.mostLeft;
    if (!progress.departed && isInRange && policy.knows(left, progress.used)) {
      return policy.choose(left, progress.used);
    }
    if (!spare) {
      return chooseOffPlan(policy, left, progress.used, progress.outOfTurn);
    }
    if (policy instanceof TablePolicy) {
      const item = chooseOffPlan(policy, left, progress.used, progress.outOfTurn);
      return item === NONE ? spare.choose(left, progress.used) : item;
    }
    // To the spare table every item came out of turn, since another policy may have advised it.
    const usedItems = spare.order.filter((item) => progress.used[item]);
    return chooseOffPlan(spare, left, progress.used, usedItems);
  }
}

/**
 * Return a policy's choice after some items were used out of turn.
 *
 * A window or a chain takes a used item as a sign that those before it were given up. So an item that is far ahead is
 * hidden from the table until the table asks for it. It then counts as played in no time, and the table is asked again.
 *
 * @param {import("./policy.js").Policy} policy
 * @param {number} left
 * @param {Uint8Array} used
 * @param {number[]} outOfTurn
 */
function chooseOffPlan(policy, left, used, outOfTurn) {
  const shown = used.slice();
  for (const item of outOfTurn) {
    shown[item] = 0;
  }
  for (const item of outOfTurn) {
    shown[item] = Number(!policy.jumpsAhead(item, shown));
  }
  let item = policy.choose(left, shown);
  while (item !== NONE && used[item]) {
    shown[item] = 1;
    item = policy.choose(left, shown);
  }
  return item;
}
