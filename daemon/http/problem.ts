/** Errors as RFC 9457 problem documents. */
import { STATUS_CODES } from 'node:http';
import { z } from 'zod';
import { ArrayError, type ArrayErrorCode } from '../../src/index.js';

export const PROBLEM_TYPE = 'application/problem+json';

export const problemSchema = z
  .object({
    type: z.literal('about:blank'),
    title: z.string().describe('The name of the status code'),
    status: z.int(),
    detail: z.string().describe('The cause and the remedy'),
  })
  .meta({ id: 'Problem' });

export type Problem = z.infer<typeof problemSchema>;

export class HttpError extends Error {
  constructor(
    readonly statusCode: number,
    detail: string,
    readonly headers: Record<string, string> = {},
  ) {
    super(detail);
  }
}

const STATUS_OF: Record<ArrayErrorCode, number> = {
  invalid: 400,
  'not-found': 404,
  conflict: 409,
  'no-space': 409,
  unavailable: 503,
};

export function problem(status: number, detail: string): Problem {
  return { type: 'about:blank', title: STATUS_CODES[status] ?? 'Error', status, detail };
}

/** Undefined for an error that nobody meant to throw. */
export function problemOf(error: Error & { statusCode?: number }): Problem | undefined {
  if (error instanceof ArrayError) return problem(STATUS_OF[error.code], error.message);
  const status = error.statusCode ?? 500;
  return status === 500 ? undefined : problem(status, error.message);
}
