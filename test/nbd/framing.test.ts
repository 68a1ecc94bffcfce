// Drives the transmission phase without a socket, to choose exactly where the input is split.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { type Link, SCRATCH } from '../../nbd/link.js';
import { DEFAULT_NBD_LIMITS } from '../../nbd/options.js';
import { PayloadPool } from '../../nbd/payload-pool.js';
import { Poller } from '../../nbd/poller.js';
import { Transmission } from '../../nbd/transmission.js';
import {
  Cmd,
  encodeOption,
  encodeRequest,
  infoData,
  Opt,
  type Request,
  u32,
  u64,
} from '../support/nbd-client.js';
import { expectBytes, sharedPayloads, startServer, times } from './harness.js';
import { KiB, MemoryDevice, MiB, noise, seeded, type Timing } from './memory-device.js';

const payloads = sharedPayloads(64 * MiB);

/** Feeds the segments as the kernel would, each into the window that was asked for. */
async function converse(segments: Buffer[], timing: Timing, limits = {}) {
  const device = new MemoryDevice(payloads, 64 * MiB, timing);
  const pool = new PayloadPool(payloads, 1000, () => {});
  const writes: Buffer[][] = [];
  let reading = false;
  let finished = false;
  let copiedBytes = 0;
  const link = {
    alive: true,
    probe() {},
    resume: () => (reading = true),
    write(parts: Buffer[], done: () => void) {
      writes.push(parts.map((part) => Buffer.alloc(part.length, part)));
      process.nextTick(done);
    },
    end: () => transmission.linkClosed(),
  };
  const transmission: Transmission = new Transmission(
    link as unknown as Link,
    {
      exportName: '',
      device,
      sizeBytes: device.sizeBytes,
      structuredReplies: false,
      allocationContext: false,
    },
    Buffer.alloc(0),
    {
      limits: { ...DEFAULT_NBD_LIMITS, ...limits },
      pool,
      poller: new Poller(0),
      counters: { rejectedRequests: 0 },
    },
    { expel: expect.fail, deviceFailed: expect.fail, finished: () => (finished = true) },
  );
  let window = SCRATCH;
  for (const segment of segments) {
    for (let at = 0; at < segment.length; ) {
      do await nextTurn();
      while (!reading);
      const length = Math.min(window.length, segment.length - at);
      window.fill(segment.subarray(at, at + length), 0, length);
      if (window === SCRATCH) copiedBytes += length;
      at += length;
      reading = transmission.receive(window, length);
      window = transmission.nextWindow();
      // Another connection's turn.
      SCRATCH.fill(0xee);
    }
  }
  transmission.inputEnded();
  while (!finished) await nextTurn();
  expect(pool.heldBytes).toBe(0);
  return { device, writes, copiedBytes, output: Buffer.concat(writes.flat()) };
}

const encodeAll = (requests: Request[]) =>
  Buffer.concat(requests.map((request, index) => encodeRequest(request, BigInt(index))));
const reply = (cookie: number, errno = 0) => Buffer.concat([u32(0x67446698), u32(errno), u64(cookie)]);

describe('framing', () => {
  const [first, second] = [noise(9, 1), noise(31, 2)];
  const input = encodeAll([
    { type: Cmd.write, offset: 0, data: first },
    { type: Cmd.write, offset: 64 * MiB, data: noise(5) },
    { type: Cmd.write, offset: 9, data: second },
    { type: Cmd.read, offset: 0, length: 40 },
    { type: Cmd.disc },
  ]);
  const output = Buffer.concat([reply(0), reply(1, 28), reply(2), reply(3), first, second]).toString('hex');

  it.each([256, 1])(
    'gives the same replies at every split, with %i requests in flight',
    async (requestsInFlight) => {
      // The first split decides whether the rest lands in place, so each is tried with a few others.
      for (let cut = 0; cut <= input.length; cut++) {
        for (const gap of [0, 1, 13, 28, 60]) {
          const segments = [
            input.subarray(0, cut),
            input.subarray(cut, cut + gap),
            input.subarray(cut + gap),
          ];
          const result = await converse(segments, 'at once', { requestsInFlight });
          expect(result.output.toString('hex'), `split at ${cut} and ${cut + gap}`).toBe(output);
        }
      }
    },
  );

  it('takes a whole session byte by byte, handshake included', async () => {
    const raw = await (await startServer({ timing: 'at once' })).open();
    await raw.receive(18);
    const session = Buffer.concat([u32(3), encodeOption(Opt.go, infoData('default')), input]);
    const received = raw.receive(52 + output.length / 2);
    for (const byte of session) {
      raw.send(Buffer.of(byte));
      for (let turn = 0; turn < 3; turn++) await nextTurn();
    }
    expect((await received).toString('hex', 52)).toBe(output);
  });

  it.each(times(12, (seed) => seed))(
    'lands writes of all sizes however they are split, seed %i',
    async (seed) => {
      const random = seeded(seed);
      const sizes = [40, 4 * KiB, 64 * KiB, MiB, 3 * MiB];
      const image = noise(12 * MiB, seed);
      const requests: Request[] = [];
      for (let offset = 0; offset < image.length; ) {
        const size = sizes[random(sizes.length)];
        const data = image.subarray(offset, offset + (random(2) ? size : 1 + random(size)));
        requests.push({ type: Cmd.write, offset, data });
        if (random(3) === 0) requests.push({ type: Cmd.read, offset, length: 1 + random(size) });
        offset += data.length;
      }
      const stream = encodeAll(requests);
      const segments = [];
      for (let at = 0; at < stream.length; ) {
        const end = at + 1 + random(sizes[random(4)]);
        segments.push(stream.subarray(at, end));
        at = end;
      }
      const limits = {
        bytesInFlight: [1, 2 * MiB, 16 * MiB][seed % 3],
        requestsInFlight: seed % 2 ? 2 : 256,
      };
      const { device } = await converse(segments, 'shuffled', limits);
      expectBytes(device.contents(0, image.length), image);
    },
  );

  it('answers a batch of reads with one contiguous write', async () => {
    const batch = encodeAll(times(32, (index) => ({ type: Cmd.read, offset: index * 4096, length: 4096 })));
    const { writes, device } = await converse([batch, batch], 'next tick');
    expect(writes.map((parts) => parts.map(({ length }) => length))).toEqual([[32 * 4112], [32 * 4112]]);
    expect(device.seen[32].address).toBe(device.seen[0].address);
  });

  it('receives writes in place once it has seen one, in the same few slabs', async () => {
    const stream = encodeAll(
      times(300, (index) => ({ type: Cmd.write, offset: index * 4096, data: noise(64 * KiB) })),
    );
    const { copiedBytes, device } = await converse([stream], 'next tick');
    expect(copiedBytes).toBe(SCRATCH.length);
    expect(Math.max(...device.seen.map(({ address }) => address))).toBeLessThan(4 * MiB);
  });
});
