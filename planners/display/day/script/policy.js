// Looks up a policy's choice. Each class reads its data as its namesake in planners/policies does.
// Throughout, `left` is the ticks that are left, and `used` has a flag for each item.

import { LazyTable } from "./packing.js";

/** This stands in place of an item where a policy has no preference, or stops. */
export const NONE = -1;

/** A policy that plays the first item of its order that is worth starting. The others fall back on that. */
export class Policy {
  /**
   * @param {PlanData} plan
   * @param {Ordered} data
   */
  constructor(plan, data) {
    this.plan = plan;
    this.order = data.order;
    this.cutoffs = data.cutoffs ?? plan.needs;
  }

  /**
   * Return the item to start, or NONE to stop.
   * @param {number} left
   * @param {Uint8Array} used
   */
  choose(left, used) {
    const { needs, stops } = this.plan;
    const mayStart = (/** @type {number} */ item) => !used[item] && needs[item] <= left;
    const preferred = this.prefer(left, used);
    if (preferred !== NONE && mayStart(preferred)) {
      return preferred;
    }
    const worthwhile = this.order.find((item) => mayStart(item) && this.cutoffs[item] <= left);
    return worthwhile ?? (stops ? NONE : (this.order.find(mayStart) ?? NONE));
  }

  /**
   * Return the item that comes before the order, or NONE.
   * @param {number} _left
   * @param {Uint8Array} _used
   * @returns {number}
   */
  prefer(_left, _used) {
    return NONE;
  }

  /**
   * Return whether the policy was made for this state, as far as it can tell.
   * @param {number} _left
   * @param {Uint8Array} _used
   * @returns {boolean}
   */
  knows(_left, _used) {
    return true;
  }

  /**
   * Return whether the policy would take it that other items were given up, if this item were flagged as used.
   * @param {number} _item
   * @param {Uint8Array} _used
   * @returns {boolean}
   */
  jumpsAhead(_item, _used) {
    return false;
  }
}

/** A policy that lists the states to which it leads. */
class LookupPolicy extends Policy {
  /**
   * @param {PlanData} plan
   * @param {LookupData} data
   */
  constructor(plan, data) {
    super(plan, data);
    this.data = data;
  }

  /**
   * Return the listed choice. It is NONE below the depth of the list, and null for a state that the list lacks.
   * @param {number} left
   * @param {Uint8Array} used
   */
  listed(left, used) {
    const items = [...used.keys()].filter((item) => used[item]);
    if (items.length > this.data.depth) {
      return NONE;
    }
    const runs = this.data.runs[items.join()] ?? [];
    const { startLeft, grain } = this.plan;
    let end = startLeft % grain;
    for (let run = 0; run < runs.length; run += 3) {
      const start = end + runs[run] * grain;
      end = start + runs[run + 1] * grain;
      if (start <= left && left <= end) {
        return runs[run + 2];
      }
    }
    return null;
  }

  /** @type {Policy["prefer"]} */
  prefer(left, used) {
    return this.listed(left, used) ?? NONE;
  }

  /** @type {Policy["knows"]} */
  knows(left, used) {
    return this.listed(left, used) !== null;
  }
}

/** The base of the policies that read a table, whose row depends on the used items and whose column on what is left. */
export class TablePolicy extends Policy {
  /**
   * @param {PlanData} plan
   * @param {Tabled} data
   */
  constructor(plan, data) {
    super(plan, data);
    this.members = data.members;
    this.step = data.step;
    this.table = new LazyTable(data.table);
    this.positions = new Map(data.members.map((item, position) => [item, position]));
  }

  /**
   * Return the position in `members` that a row holds, or NONE.
   * @param {number} row
   * @param {number} left
   */
  positionAt(row, left) {
    return this.table.cell(row, Math.floor(left / this.step)) - 1;
  }
}

/** A table with a row for each count of the used items in each group of identical ones. */
class CountPolicy extends TablePolicy {
  /**
   * @param {PlanData} plan
   * @param {GroupData} data
   */
  constructor(plan, data) {
    super(plan, data);
    this.groups = data.starts.slice(1).map((end, group) => data.members.slice(data.starts[group], end));
    this.groupAt = this.groups.flatMap((group) => group.map(() => group));
  }

  /**
   * Return a group's digit in the number of the row.
   * @param {number[]} group
   * @param {Uint8Array} used
   */
  digit(group, used) {
    return group.reduce((count, item) => count + used[item], 0);
  }

  /** @param {Uint8Array} used */
  row(used) {
    return this.groups.reduceRight((row, group) => row * (group.length + 1) + this.digit(group, used), 0);
  }

  /** @type {Policy["prefer"]} */
  prefer(left, used) {
    const position = this.positionAt(this.row(used), left);
    return this.groupAt[position]?.find((item) => !used[item]) ?? NONE;
  }
}

/** A table whose groups are chains, each played in order. It has given up the items before a chain's last used one. */
class ChainPolicy extends CountPolicy {
  /** @type {CountPolicy["digit"]} */
  digit(chain, used) {
    return afterLastUsed(chain, used);
  }

  /** @type {Policy["prefer"]} */
  prefer(left, used) {
    return this.members[this.positionAt(this.row(used), left)] ?? NONE;
  }

  /** @type {Policy["jumpsAhead"]} */
  jumpsAhead(item, used) {
    const chain = this.groupAt[this.positions.get(item) ?? NONE];
    return chain !== undefined && chain.indexOf(item) > afterLastUsed(chain, used);
  }
}

/** A table that chooses among `width` neighbours in `members`. It has given up the items before that window. */
class WindowPolicy extends TablePolicy {
  /**
   * @param {PlanData} plan
   * @param {WindowData} data
   */
  constructor(plan, data) {
    super(plan, data);
    this.width = data.width;
  }

  /**
   * Return the first unused position from which the window reaches the furthest used one.
   * @param {Uint8Array} used
   */
  start(used) {
    let start = Math.max(afterLastUsed(this.members, used) - this.width, 0);
    while (start < this.members.length && used[this.members[start]]) {
      start++;
    }
    return start;
  }

  /** @type {Policy["prefer"]} */
  prefer(left, used) {
    const start = this.start(used);
    const later = this.members.slice(start + 1, start + this.width);
    const bits = later.reduceRight((sum, item) => 2 * sum + used[item], 0);
    return this.members[this.positionAt(start * 2 ** (this.width - 1) + bits, left)] ?? NONE;
  }

  /** @type {Policy["jumpsAhead"]} */
  jumpsAhead(item, used) {
    return (this.positions.get(item) ?? NONE) >= this.start(used) + this.width;
  }
}

/**
 * Return the position that follows the last used one of `items`, or 0 if none is used.
 * @param {number[]} items
 * @param {Uint8Array} used
 */
function afterLastUsed(items, used) {
  let position = items.length;
  while (position > 0 && !used[items[position - 1]]) {
    position--;
  }
  return position;
}

/**
 * @param {PlanData} plan
 * @param {PolicyData} data
 * @returns {Policy}
 */
export function makePolicy(plan, data) {
  switch (data.kind) {
    case "order":
      return new Policy(plan, data);
    case "lookup":
      return new LookupPolicy(plan, data);
    case "counts":
      return new CountPolicy(plan, data);
    case "chains":
      return new ChainPolicy(plan, data);
    case "window":
      return new WindowPolicy(plan, data);
  }
}
