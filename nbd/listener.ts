import { once } from 'node:events';
import { chmodSync, lstatSync, rmSync } from 'node:fs';
import net from 'node:net';
import { dirname, resolve } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { DEFAULT_NBD_LIMITS, type NbdLog, NbdSetupError } from './options.js';

export type NbdAddress = { host: string; port: number } | { path: string };

/** `sun_path` less its terminator. Node would silently bind a longer path cut short. */
const MAX_SOCKET_PATH_BYTES = process.platform === 'linux' ? 107 : 103;
const BACKLOG = DEFAULT_NBD_LIMITS.connections;

/** Accepts connections and hands them on, unread. It knows nothing of who serves them. */
export class NbdListener {
  private readonly early: net.Socket[] = [];
  private accept: ((socket: net.Socket) => void) | undefined;
  private bound: NbdAddress;
  private readonly server = net.createServer({ pauseOnConnect: true }, (socket) => {
    if (this.accept !== undefined) this.accept(socket);
    else if (this.early.length < BACKLOG) this.early.push(socket);
    else socket.destroy();
  });

  private constructor(address: NbdAddress) {
    this.bound = address;
  }

  /** Claims the address, or throws NbdSetupError. Clients that come before `start` wait. */
  static async bind(address: NbdAddress, log?: NbdLog): Promise<NbdListener> {
    const listener = new NbdListener('path' in address ? { path: resolve(address.path) } : address);
    try {
      await listener.listen();
    } catch (error) {
      listener.server.close();
      throw error instanceof NbdSetupError ? error : explain(error as NodeJS.ErrnoException, listener.bound);
    }
    // A failed accept costs that one client its connection.
    listener.server.on('error', (error) => log?.warn({ reason: error.message }, 'NBD accept failed'));
    return listener;
  }

  /** As bound: with the real port, or the absolute path. */
  get address(): NbdAddress {
    return this.bound;
  }

  /** Whether only this machine can connect. */
  get isLocal(): boolean {
    return 'path' in this.bound || /^(::1$|(::ffff:)?127\.)/.test(this.bound.host);
  }

  /** The URI by which a client on this machine reaches an export. */
  uri(exportName = '', { tls = false } = {}): string {
    const scheme = tls ? 'nbds' : 'nbd';
    const name = encodeURIComponent(exportName);
    if ('path' in this.bound) {
      return `${scheme}+unix:///${name}?socket=${encodeURIComponent(this.bound.path).replaceAll('%2F', '/')}`;
    }
    const { host, port } = this.bound;
    const reachable = host === '0.0.0.0' ? '127.0.0.1' : host === '::' ? '::1' : host;
    return `${scheme}://${describe({ host: reachable, port })}${name && `/${name}`}`;
  }

  start(accept: (socket: net.Socket) => void): void {
    this.accept = accept;
    for (const socket of this.early.splice(0)) accept(socket);
  }

  /** Frees the address and removes the socket file. Connections already handed on live on. */
  close(): void {
    this.server.close();
    for (const socket of this.early.splice(0)) socket.destroy();
  }

  private async listen(): Promise<void> {
    if ('path' in this.bound) return this.listenOnPath(this.bound.path);
    await once(this.server.listen({ ...this.bound, backlog: BACKLOG }), 'listening');
    const { address, port } = this.server.address() as net.AddressInfo;
    this.bound = { host: address, port };
  }

  private async listenOnPath(path: string): Promise<void> {
    const pathBytes = Buffer.byteLength(path);
    if (pathBytes > MAX_SOCKET_PATH_BYTES) {
      throw new NbdSetupError(
        `The socket path ${path} has ${pathBytes} bytes, and the system allows ${MAX_SOCKET_PATH_BYTES}. Choose a shorter one.`,
      );
    }
    // Node reports a missing directory as EACCES.
    lstatSync(dirname(path));
    await removeStaleSocket(path);
    // The file takes its mode from the umask during `listen`. Only the main thread may set that.
    const umask = isMainThread ? process.umask(0o077) : undefined;
    try {
      this.server.listen({ path, backlog: BACKLOG, exclusive: true });
    } finally {
      if (umask !== undefined) process.umask(umask);
    }
    if (this.server.listening) chmodSync(path, 0o600);
    await once(this.server, 'listening');
  }
}

async function removeStaleSocket(path: string): Promise<void> {
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (found === undefined) return;
  if (!found.isSocket()) {
    throw new NbdSetupError(`${path} exists and is not a socket. Move it away, or choose another path.`);
  }
  const probe = net.connect(path);
  try {
    await once(probe, 'connect');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === 'ECONNREFUSED' || code === 'ENOENT') return rmSync(path, { force: true });
    // EAGAIN comes from a live server whose backlog is full.
    if (code !== 'EAGAIN') throw error;
  } finally {
    probe.destroy();
  }
  throw new NbdSetupError(`Another process is listening on ${path}. Stop it, or choose another path.`);
}

function describe(address: NbdAddress): string {
  if ('path' in address) return address.path;
  return `${net.isIPv6(address.host) ? `[${address.host}]` : address.host}:${address.port}`;
}

const REMEDIES: Record<string, string> = {
  EADDRINUSE: 'the address is in use. Stop the process that holds it, or choose another',
  EADDRNOTAVAIL: 'this machine has no such address. Choose one of its own, such as 127.0.0.1',
  EACCES: 'permission denied. Choose a port above 1023, or a directory that you may write to',
  ENOENT: 'the directory does not exist. Create it, or choose another path',
  ENOTFOUND: 'the host name is unknown. Give an address, such as 127.0.0.1',
};

function explain(error: NodeJS.ErrnoException, address: NbdAddress): NbdSetupError {
  const reason = REMEDIES[error.code ?? ''] ?? error.message.replace(/\.$/, '');
  return new NbdSetupError(`Cannot listen for NBD on ${describe(address)}: ${reason}.`, { cause: error });
}
