// Keeps the day's events across a reload. Where the browser refuses storage, the tab's own history holds them.

/**
 * Return whether something that was stored is an event of this plan.
 * @param {any} event
 * @param {number} count The number of items.
 */
function isEvent(event, count) {
  const isItem = (/** @type {any} */ item) => Number.isInteger(item) && item >= 0 && item < count;
  const isAmount = (/** @type {any} */ amount) => amount === undefined || Number.isFinite(amount);
  /** @type {Record<string, () => boolean>} */
  const checks = {
    start: () => true,
    choose: () => isItem(event.item),
    skip: () => Array.isArray(event.items) && event.items.every(isItem),
    done: () => isItem(event.item) && isAmount(event.size) && isAmount(event.reward),
    left: () => Number.isFinite(event.left),
    finish: () => Number.isFinite(event.finish),
  };
  return Number.isFinite(event?.at) && checks[event.type]?.() === true;
}

export class Store {
  /**
   * @param {string} key It differs from plan to plan.
   * @param {number} count The number of items.
   */
  constructor(key, count) {
    this.key = `skp-day-${key}`;
    this.count = count;
    /** Whether the browser has refused to store the day, so that closing the tab would lose it. */
    this.isRefused = false;
  }

  /** @returns {Saved} */
  load() {
    try {
      // The tab holds a day only if storing it failed, so that one is the newer.
      const saved = JSON.parse(history.state?.[this.key] ?? localStorage.getItem(this.key));
      if ([...saved.events, ...saved.before].every((event) => isEvent(event, this.count))) {
        return { events: [...saved.events], before: [...saved.before] };
      }
    } catch {
      // Nothing is stored, or storage is refused, or what is stored is damaged. In each case the day begins afresh.
    }
    return { events: [], before: [] };
  }

  /** @param {Saved} saved */
  save(saved) {
    const text = JSON.stringify(saved);
    try {
      localStorage.setItem(this.key, text);
      this.isRefused = false;
    } catch {
      this.isRefused = true;
    }
    try {
      if (this.isRefused || history.state) {
        history.replaceState(this.isRefused ? { [this.key]: text } : null, "");
      }
    } catch {
      // The day then lasts only until a reload. The page already warns that it is not stored.
    }
  }
}
