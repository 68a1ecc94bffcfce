/** A failure whose message names the cause and the remedy, and is fit to show as it is. */
export class Failure extends Error {
  override readonly name: string = 'Failure';
}

/** A bad option or configuration. */
export class UsageError extends Failure {
  override readonly name = 'UsageError';
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system or SQLite error, or the empty string. */
export function codeOf(error: unknown): string {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === 'string' ? code : '';
}
