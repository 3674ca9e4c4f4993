// The data that facts.py, tables.py and packing.py write into the page, and the events that the page stores.
// A tick is the unit in which all sizes are whole numbers. An item is named by its index, and -1 means none.

/** A compressed table, in blocks of `blockRows` rows. A cell has `depth` bits. */
interface PackedTable {
  rows: number;
  columns: number;
  depth: number;
  radices: number[];
  blockRows: number;
  blocks: string[];
}

/** The fields mean what they do in planners/policies. */
interface Ordered {
  order: number[];
  cutoffs: number[] | null;
}

interface Tabled extends Ordered {
  members: number[];
  step: number;
  table: PackedTable;
}

type OrderData = Ordered & { kind: "order" };
type GroupData = Tabled & { kind: "counts" | "chains"; starts: number[] };
type WindowData = Tabled & { kind: "window"; width: number };

/** For each set of at most `depth` used items, `runs` has triples: a gap and a length in grains, and the item. */
type LookupData = Ordered & { kind: "lookup"; depth: number; runs: Record<string, number[]> };

type PolicyData = OrderData | GroupData | WindowData | LookupData;

/** What an item and its copies take and pay. The chances and the reward are null if nobody knows them. */
interface Kind {
  /** In ticks, rising, with any setup. */
  sizes: number[];
  /** The chance of taking at most each size. */
  chances: number[] | null;
  reward: number | null;
}

interface PlanData {
  names: string[];
  /** The name in a log, for the items where that is not their own. */
  logNames: Record<number, string>;
  /** The ticks that must be left for each item to start. */
  needs: number[];
  kindOf: number[];
  kinds: Kind[];
  capacity: number;
  /** The ticks in one unit. */
  perUnit: number;
  /** Every size that can fit is a multiple of so many ticks. */
  grain: number;
  unit: string;
  /** The length of one unit, or null if sizes are not times. */
  unitMilliseconds: number | null;
  /** What the plan adds to every size, in units. */
  setup: number;
  /** Whether the plan may stop while an item could start. */
  stops: boolean;
  maxOverrun: number | null;
  maxRisk: number | null;
  startLeft: number;
  startUsed: number[];
  policy: PolicyData;
  /** The policy for the states to which the plan does not lead. */
  spare: PolicyData | null;
}

/** Something that the user did. `at` is the wall clock in milliseconds, and sizes are in units. */
type DayEvent =
  | { type: "start"; at: number }
  | { type: "choose"; at: number; item: number }
  | { type: "skip"; at: number; items: number[]; advised: number }
  | DoneEvent
  | { type: "left"; at: number; left: number }
  | { type: "finish"; at: number; finish: number };

/** `size` and `reward` are what the user typed, if anything. */
interface DoneEvent {
  type: "done";
  at: number;
  item: number;
  advised: number;
  size?: number;
  reward?: number;
}

/** What is stored. The events of the day before are kept, so that beginning a new day can be undone. */
interface Saved {
  events: DayEvent[];
  before: DayEvent[];
}
