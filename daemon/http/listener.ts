import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { formatAddress, reachable, type TcpAddress } from '../config/address.js';
import { PROBLEM_TYPE, problem } from './problem.js';

const MAX_CONNECTIONS = 256;
const REQUEST_TIMEOUT_MS = 30_000;
const CLOSE_GRACE_MS = 1000;

/** The HTTP port. It is bound before the array opens, so that a busy port is found before anything is written. */
export class HttpListener {
  readonly server: Server;
  readonly #handler: Promise<RequestListener>;
  #provide!: (handler: RequestListener) => void;
  #serving = false;

  private constructor() {
    this.#handler = new Promise((resolve) => {
      this.#provide = resolve;
    });
    const timeouts = { requestTimeout: REQUEST_TIMEOUT_MS, headersTimeout: REQUEST_TIMEOUT_MS };
    this.server = createServer({ ...timeouts, connectionsCheckingInterval: 5000 }, (request, response) => {
      if (this.#serving || request.url?.split('?')[0] !== '/healthz') {
        void this.#handler.then((handler) => handler(request, response));
        return;
      }
      response.writeHead(503, { 'content-type': PROBLEM_TYPE, 'retry-after': '1' });
      response.end(JSON.stringify(problem(503, 'the array is starting')));
    });
    this.server.maxConnections = MAX_CONNECTIONS;
  }

  static async bind(address: TcpAddress): Promise<HttpListener> {
    const listener = new HttpListener();
    await once(listener.server.listen(address), 'listening');
    return listener;
  }

  get url(): string {
    const { address, port } = this.server.address() as AddressInfo;
    return `http://${formatAddress(reachable({ host: address, port }))}`;
  }

  /** Also answers the requests that came while the array was starting. */
  serve(handler: RequestListener): void {
    this.#serving = true;
    this.#provide(handler);
  }

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve));
    const grace = setTimeout(() => this.server.closeAllConnections(), this.#serving ? CLOSE_GRACE_MS : 0);
    await closed;
    clearTimeout(grace);
  }
}
