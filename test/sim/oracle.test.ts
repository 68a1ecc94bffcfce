import { describe, expect, it } from 'vitest';
import { History, SECTOR, Violation, VolumeOracle } from './oracle.js';

const WORDS = SECTOR / 4;

function setUp() {
  const history = new History();
  const oracle = new VolumeOracle(history, 'v', 1);
  const start = (firstSector = 0, sectors = 8) => {
    const payload = new Int32Array(sectors * WORDS);
    return { payload, write: oracle.startWrite(firstSector, sectors, payload) };
  };
  const write = (firstSector = 0, sectors = 8) => {
    const started = start(firstSector, sectors);
    oracle.acknowledge(started.write, false);
    return started.payload;
  };
  const flush = () => oracle.flushed(history.tick());
  return { history, oracle, start, write, flush };
}

const overlay = (block: Int32Array, part: Int32Array, sector: number) => {
  const mixed = block.slice();
  mixed.set(part, sector * WORDS);
  return mixed;
};

describe('the oracle', () => {
  it.each([0, 1, 2])('lets a crash keep the flushed version or a later one (%i)', (kept) => {
    const { oracle, write, flush } = setUp();
    const flushed = write();
    flush();
    const versions = [flushed, write(), write()];
    expect(() => oracle.settle(0, versions[kept])).not.toThrow();
  });

  it('rejects a version from before the flush, and zeroes', () => {
    const { oracle, write, flush } = setUp();
    const old = write();
    write();
    flush();
    expect(() => oracle.settle(0, old)).toThrow(Violation);
    expect(() => oracle.settle(0, new Int32Array(8 * WORDS))).toThrow(Violation);
  });

  it('rejects a mix of two versions, even of racing ones', () => {
    const { oracle, start } = setUp();
    const [a, b] = [start().payload, start().payload];
    expect(() => oracle.settle(0, overlay(a, b.subarray(4 * WORDS), 4))).toThrow(Violation);
  });

  it('rejects a later sector write without an earlier one to the same block', () => {
    const { oracle, write } = setUp();
    write(0, 1);
    const later = write(5, 1);
    expect(() => oracle.settle(0, overlay(new Int32Array(8 * WORDS), later, 5))).toThrow(Violation);
  });

  it('rejects data that a flushed trim removed', () => {
    const { oracle, write, flush } = setUp();
    const old = write();
    oracle.acknowledge(oracle.startWrite(0, 8), false);
    flush();
    expect(() => oracle.settle(0, old)).toThrow(Violation);
  });

  it("rejects another block's bytes, and one flipped bit", () => {
    const { oracle, write } = setUp();
    const payload = write(0, 16);
    expect(() => oracle.settle(0, payload.subarray(8 * WORDS))).toThrow(Violation);
    payload[700] ^= 1;
    expect(() => oracle.settle(0, payload)).toThrow(Violation);
  });

  it('holds a recovery to what it served, and a running array to what it acknowledged', () => {
    const { history, oracle, write } = setUp();
    const [first, second] = [write(), write()];
    expect(() => oracle.checkRead(0, first, history.tick())).toThrow(Violation);
    oracle.settle(0, first);
    expect(() => oracle.settle(0, second)).toThrow(Violation);
  });
});
