import type { MessagePort, Worker } from 'node:worker_threads';
import { Fifo } from './fifo.js';
import { doorbell, type Scheduler, type Task } from './scheduler.js';

/** An actor as others see it: each call is a message, and its result comes back later. */
export type Remote<T> = {
  [K in keyof T]: T[K] extends (...args: infer A) => infer R ? (...args: A) => Promise<Awaited<R>> : never;
};

/**
 * Carries the control messages between actors; I/O has its own rings. Messages through one `Remote`
 * arrive in order, and hold plain data that neither side changes afterwards. An actor that throws
 * has broken an invariant, and takes its thread down.
 */
export interface Post {
  expose(name: string, actor: object): void;
  /** These actors have lost power: messages to them are dropped, and calls to them never return. */
  forget(isDead: (name: string) => boolean): void;
  remote<T>(name: string): Remote<T>;
}

type Methods = Record<string, (...args: unknown[]) => unknown>;

function proxy<T>(send: (method: string, args: unknown[]) => Promise<unknown>): Remote<T> {
  const methods: Methods = {};
  const get = (_: object, method: string): unknown => {
    // Or it would pass for a promise.
    if (method === 'then') return undefined;
    methods[method] ??= (...args) => send(method, args);
    return methods[method];
  };
  return new Proxy({}, { get }) as Remote<T>;
}

abstract class Directory {
  private readonly actors = new Map<string, object>();

  expose(name: string, actor: object): void {
    this.actors.set(name, actor);
  }

  forget(isDead: (name: string) => boolean): void {
    for (const name of this.actors.keys()) if (isDead(name)) this.actors.delete(name);
  }

  protected deliver(name: string, method: string, args: unknown[], reply: (result: unknown) => void): void {
    const actor = this.actors.get(name) as Methods | undefined;
    if (!actor) return;
    const result = actor[method](...args);
    if (result instanceof Promise) result.then(reply);
    else reply(result);
  }
}

/** Between actors of one thread. */
export class LocalPost extends Directory implements Post {
  constructor(private readonly scheduler: Scheduler) {
    super();
  }

  remote<T>(name: string): Remote<T> {
    const letters = new Fifo<Task>();
    const ring: Task = doorbell(
      (task) => this.scheduler.soon(task),
      () => {
        letters.shift()();
        if (letters.length > 0) ring();
      },
    );
    return proxy(
      (method, args) =>
        new Promise((resolve) => {
          letters.push(() => this.deliver(name, method, args, resolve));
          ring();
        }),
    );
  }
}

type Letter = { id: number; name: string; method: string; args: unknown[] } | { id: number; result: unknown };

/** Between the two ends of a message port. */
export class ThreadPost extends Directory implements Post {
  private readonly awaited = new Map<number, { name: string; resolve: (result: unknown) => void }>();
  private nextId = 0;

  constructor(private readonly port: MessagePort | Worker) {
    super();
    port.on('message', (letter: Letter) => {
      if ('name' in letter) {
        this.deliver(letter.name, letter.method, letter.args, (result) =>
          port.postMessage({ id: letter.id, result }),
        );
      } else {
        this.awaited.get(letter.id)?.resolve(letter.result);
        this.awaited.delete(letter.id);
      }
    });
  }

  remote<T>(name: string): Remote<T> {
    return proxy(
      (method, args) =>
        new Promise((resolve) => {
          const id = this.nextId++;
          this.awaited.set(id, { name, resolve });
          this.port.postMessage({ id, name, method, args });
        }),
    );
  }

  override forget(isDead: (name: string) => boolean): void {
    super.forget(isDead);
    for (const [id, { name }] of this.awaited) if (isDead(name)) this.awaited.delete(id);
  }
}

/** A view of `post` that goes dead with `isAlive`, so that an actor's unfinished work sends nothing more. */
export function whileAlive(post: Post, isAlive: () => boolean): Post {
  return {
    expose: (name, actor) => post.expose(name, actor),
    forget: (isDead) => post.forget(isDead),
    remote<T>(name: string): Remote<T> {
      const target = post.remote<Methods>(name);
      return proxy((method, args) => (isAlive() ? target[method](...args) : new Promise(() => {})));
    },
  };
}
