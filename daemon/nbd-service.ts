/** All that joins the NBD protocol to the array's frontend. */
import type { Socket } from 'node:net';
import {
  type NbdAddress,
  type NbdCounters,
  type NbdListener,
  NbdServer,
  type NbdServerOptions,
} from '../nbd/index.js';
import type { Frontend } from '../src/index.js';
import { DEFAULT_VOLUME } from './config/load.js';

export type NbdSettings = Pick<NbdServerOptions, 'tls' | 'limits' | 'log'>;

const MAX_HELD_CONNECTIONS = 1024;
const TRIAL_PAYLOAD_BYTES = 64 * 1024 * 1024;

/** Throws what the real server would, but before an array is created for it. The memory is never touched. */
export function checkNbdSettings(settings: NbdSettings): void {
  const exports = { names: () => [], open: () => undefined, defaultName: DEFAULT_VOLUME };
  new NbdServer({ ...settings, exports, payloads: new Uint8Array(TRIAL_PAYLOAD_BYTES) });
}

export class NbdService {
  readonly #server: NbdServer;
  /** Clients that came during a power cut. */
  #held: Socket[] | undefined;
  #closed = false;

  constructor(
    private readonly listener: NbdListener,
    frontend: Frontend,
    private readonly settings: NbdSettings,
  ) {
    this.#server = new NbdServer({
      ...settings,
      payloads: frontend.payloads,
      exports: {
        names: () => frontend.volumeNames(),
        open: (name) => frontend.device(name),
        defaultName: DEFAULT_VOLUME,
      },
    });
  }

  get address(): NbdAddress {
    return this.listener.address;
  }

  get requiresTls(): boolean {
    return this.settings.tls?.required ?? false;
  }

  get accepting(): boolean {
    return !this.#closed && this.#held === undefined;
  }

  get counters(): NbdCounters {
    return this.#server.counters;
  }

  uriOf(volume: string): string {
    return this.listener.uri(volume === DEFAULT_VOLUME ? '' : volume, { tls: this.requiresTls });
  }

  start(): void {
    this.listener.start((socket) => {
      if (this.#held === undefined) this.#server.serve(socket);
      else if (this.#held.length < MAX_HELD_CONNECTIONS) this.#held.push(socket);
      else socket.destroy();
    });
  }

  dropClientsOf(volume: string): void {
    this.#server.dropConnections(volume);
  }

  /** Drops every client, and makes new ones wait until `work` has ended. */
  async withoutClients<Result>(work: () => Promise<Result>): Promise<Result> {
    const held: Socket[] = [];
    this.#held = held;
    this.#server.dropConnections();
    try {
      return await work();
    } finally {
      this.#held = undefined;
      for (const socket of held) this.#server.serve(socket);
    }
  }

  /** Answers what is in flight first. */
  close(): Promise<void> {
    this.#closed = true;
    this.listener.close();
    return this.#server.close();
  }
}
