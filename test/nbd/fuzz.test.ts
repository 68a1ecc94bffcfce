import { describe, expect, it } from 'vitest';
import { Cmd, contextData, encodeOption, encodeRequest, infoData, Opt, u32 } from '../support/nbd-client.js';
import { expectBytes, startServer, times } from './harness.js';
import { KiB, MiB, noise, seeded } from './memory-device.js';

const SEEDS = Number(process.env.NBD_FUZZ_SEEDS ?? 8);
const SESSIONS_PER_SEED = 100;
const SIZE = 4 * MiB;
const EDGES = [0, 1, 27, 4096, MiB, MiB + 1, SIZE, 32 * MiB, 32 * MiB + 1, 2 ** 31, 2 ** 32 - 1];

type Random = ReturnType<typeof seeded>;
const pick = <T>(random: Random, items: T[]) => items[random(items.length)];

function handshake(random: Random): Buffer {
  const options = [
    encodeOption(Opt.list),
    encodeOption(Opt.info, infoData('default', [1, 3])),
    encodeOption(Opt.structured),
    encodeOption(Opt.listContexts, contextData('', ['base:'])),
    encodeOption(Opt.setContexts, contextData('', ['base:allocation'])),
    encodeOption(random(13), noise(random(40), random(99))),
  ].filter((_, index) => random(index === 5 ? 2 : 4) > 0);
  return Buffer.concat([
    u32(3),
    ...options,
    random(4) ? encodeOption(Opt.go, infoData('')) : encodeOption(1),
  ]);
}

function request(random: Random): Buffer {
  const type = pick(random, [0, 0, 0, 1, 1, 1, 3, 4, 5, 6, 7, 8 + random(999)]);
  const flags = random(4) ? 0 : 1 << random(7);
  const offset = random(8) ? random(SIZE) : BigInt(pick(random, EDGES)) << BigInt(random(33));
  if (type === Cmd.write) {
    return encodeRequest({
      type,
      flags,
      offset,
      data: Buffer.alloc(random(random(30) ? 8 * KiB : 2 * MiB), 1),
    });
  }
  return encodeRequest({ type, flags, offset, length: random(4) ? random(8 * KiB) : pick(random, EDGES) });
}

function damage(random: Random, bytes: Buffer): Buffer {
  const at = random(Math.min(bytes.length - 4, 200));
  const kind = random(4);
  if (kind === 0) bytes[at] ^= 1 << random(8);
  if (kind === 1) bytes.writeUInt32BE(pick(random, EDGES), at);
  if (kind === 2) return bytes.subarray(0, at);
  return kind === 3
    ? Buffer.concat([bytes.subarray(0, at), noise(random(50), at), bytes.subarray(at)])
    : bytes;
}

describe('fuzzing', () => {
  // The device asserts its contract, and the harness that all memory comes back.
  it.each(times(SEEDS, (seed) => seed))('survives damaged sessions, seed %i', async (seed) => {
    const { open, connect, server, device, allClosed } = await startServer({
      timing: (['at once', 'next tick', 'shuffled'] as const)[seed % 3],
      sizeBytes: SIZE,
      payloadBytes: 40 * MiB,
      tcp: seed % 2 === 0,
      limits: { requestsInFlight: seed % 4 === 3 ? 3 : 256, stallMillis: 120_000 },
    });
    const bystander = await connect({ name: 'other' });
    const random = seeded(seed);
    const sessions = times(SESSIONS_PER_SEED, () => ({
      frames: [handshake(random), ...times(random(30), () => request(random))].map((frame, index) =>
        random(index === 0 ? 3 : 25) === 0 ? damage(random, frame) : frame,
      ),
      abruptAfterBytes: random(3) === 0 ? random(2000) : Number.POSITIVE_INFINITY,
    }));

    await Promise.all(
      times(10, async () => {
        for (let session = sessions.pop(); session; session = sessions.pop()) {
          const { abruptAfterBytes, frames } = session;
          const raw = await open();
          raw.socket.on('readable', () => {
            while (raw.socket.read());
            if (raw.socket.bytesRead > abruptAfterBytes) raw.destroy();
          });
          for (const frame of frames) raw.send(frame);
          raw.socket.end();
          await raw.closed;
        }
      }),
    );

    await bystander.write(5, noise(MiB));
    expectBytes(await bystander.read(5, MiB), noise(MiB));
    await bystander.disconnect();
    await allClosed();
    expect(new Set(device.operations).size).toBeGreaterThanOrEqual(5);
    expect(server.counters.expelled).toBeGreaterThan(0);
    expect(server.counters.rejectedRequests).toBeGreaterThan(0);
  });
});
