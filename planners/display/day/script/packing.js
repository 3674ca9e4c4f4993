// Reads the cells of a table that packing.py compressed. That file explains the method, and has the same constants.

const GUESSES = 4;
const PATTERNS = 256;
const CERTAIN = 1 << 16;
const SLOWEST_RATE = 60;
const SMALL_DEPTH = 4;

/** So many decoded blocks are kept, of up to a megabyte each. More would save time, and take a phone's memory. */
const KEPT_BLOCKS = 64;

/** An arithmetic decoder, which learns the chance of a 1 in each context as the encoder did. */
class BitReader {
  /**
   * @param {string} block The bytes, in base 64.
   * @param {number} contexts
   */
  constructor(block, contexts) {
    this.bytes = atob(block);
    this.chances = new Int32Array(contexts).fill(CERTAIN / 2);
    this.seen = new Uint8Array(contexts);
    // The ends of the interval, and the point within it that the bytes spell.
    this.interval = Uint32Array.of(0, 0xffffffff, 0);
    for (this.position = 0; this.position < 4; this.position++) {
      this.interval[2] = (this.interval[2] << 8) | this.bytes.charCodeAt(this.position);
    }
  }

  /** @param {number} context */
  read(context) {
    const { interval, chances, seen } = this;
    const chance = chances[context];
    const middle = interval[0] + Math.floor(((interval[1] - interval[0]) * chance) / CERTAIN);
    const bit = interval[2] <= middle;
    if (bit) {
      interval[1] = middle;
      chances[context] += Math.floor((CERTAIN - chance) / (seen[context] + 2));
    } else {
      interval[0] = middle + 1;
      chances[context] -= Math.floor(chance / (seen[context] + 2));
    }
    seen[context] = Math.min(seen[context] + 1, SLOWEST_RATE);
    while (interval[0] >>> 24 === interval[1] >>> 24) {
      interval[0] <<= 8;
      interval[1] = (interval[1] << 8) | 0xff;
      interval[2] = (interval[2] << 8) | this.bytes.charCodeAt(this.position++);
    }
    return bit;
  }
}

/**
 * Return the row that has one less in the lowest digit above 0, after `skip` such digits. It is -1 if none has.
 * @param {number} row
 * @param {number[]} radices
 * @param {number} skip
 */
function similarRow(row, radices, skip) {
  let place = 1;
  let passed = 0;
  for (const radix of radices) {
    if (Math.floor(row / place) % radix && passed++ === skip) {
      return row - place;
    }
    place *= radix;
  }
  return -1;
}

/**
 * Read a cell that no guess matched, which is spelt out as its change from the cell to its left.
 * @param {BitReader} bits
 * @param {number} left
 * @param {number} depth
 */
function readChange(bits, left, depth) {
  const tree = GUESSES * PATTERNS + (depth <= SMALL_DEPTH ? left << depth : 0);
  let node = 1;
  for (let count = 0; count < depth; count++) {
    node = 2 * node + Number(bits.read(tree + node));
  }
  return (left + node) & ((1 << depth) - 1);
}

/**
 * Fill one row of cells.
 * @param {BitReader} bits
 * @param {number} depth
 * @param {Uint16Array} cells
 * @param {Uint16Array} near The most similar row.
 * @param {Uint16Array} far The next most similar row.
 */
function decodeRow(bits, depth, cells, near, far) {
  let left = 0;
  let earlier = 0;
  let run = 0;
  for (let column = 0; column < cells.length; column++) {
    const before = Math.max(column - 1, 0);
    const above = near[column];
    const beyond = far[column];
    let pattern = Number(above === left) | (Number(beyond === left) << 1) | (Number(above === beyond) << 2);
    pattern |= (Number(near[before] === left) << 3) | (Number(far[before] === left) << 4);
    pattern |= Number(above !== near[before] || beyond !== far[before]) << 5;
    pattern |= (Number(run > 0) + Number(run > 3) + Number(run > 15)) << 6;

    if (bits.read(pattern)) {
      cells[column] = left;
      run++;
      continue;
    }
    if (above !== left && bits.read(PATTERNS + pattern)) {
      cells[column] = above;
    } else if (beyond !== left && beyond !== above && bits.read(2 * PATTERNS + pattern)) {
      cells[column] = beyond;
    } else if (earlier !== left && earlier !== above && earlier !== beyond && bits.read(3 * PATTERNS + pattern)) {
      cells[column] = earlier;
    } else {
      cells[column] = readChange(bits, left, depth);
    }
    earlier = left;
    left = cells[column];
    run = 0;
  }
}

/**
 * Return the cells of one block, row after row. In front of them is a row of zeros.
 * @param {PackedTable} table
 * @param {number} block
 */
function decodeBlock({ rows, columns, depth, radices, blockRows, blocks }, block) {
  const first = block * blockRows;
  const count = Math.min(blockRows, rows - first);
  const cells = new Uint16Array((count + 1) * columns);
  const bits = new BitReader(blocks[block], GUESSES * PATTERNS + (1 << Math.max(depth, 2 * SMALL_DEPTH)));

  /** @param {number} row */
  function cellsOf(row) {
    const start = Math.max(row - first + 1, 0) * columns;
    return cells.subarray(start, start + columns);
  }

  for (let row = first; row < first + count; row++) {
    decodeRow(bits, depth, cellsOf(row), cellsOf(similarRow(row, radices, 0)), cellsOf(similarRow(row, radices, 1)));
  }
  return cells;
}

/** A table that decodes each block when it is first needed. */
export class LazyTable {
  /** @param {PackedTable} packed */
  constructor(packed) {
    this.packed = packed;
    /** @type {Map<number, Uint16Array>} The block that was decoded longest ago comes first. */
    this.decoded = new Map();
  }

  /**
   * @param {number} row
   * @param {number} column A column past the last stands for the last.
   */
  cell(row, column) {
    const { blockRows, columns } = this.packed;
    const block = Math.floor(row / blockRows);
    let cells = this.decoded.get(block);
    if (!cells) {
      if (this.decoded.size === KEPT_BLOCKS) {
        const [oldest] = this.decoded.keys();
        this.decoded.delete(oldest);
      }
      cells = decodeBlock(this.packed, block);
      this.decoded.set(block, cells);
    }
    return cells[((row % blockRows) + 1) * columns + Math.min(column, columns - 1)];
  }
}
