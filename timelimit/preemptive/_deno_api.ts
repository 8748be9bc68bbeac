// The part of Deno's API that is used here. It is spelled out so that the
// library also compiles where Deno's types are absent.

/** A process that `Deno.Command` started. */
export interface DenoProcess {
  readonly pid: number;
  readonly stdin: WritableStream<Uint8Array>;
  readonly stderr: ReadableStream<Uint8Array>;
  readonly status: Promise<{ code: number; signal: string | null }>;
  kill(signal: string): void;
  ref(): void;
  unref(): void;
}

/** The `Deno` namespace. */
export interface DenoApi {
  readonly build: { os: string; standalone?: boolean };
  readonly permissions: {
    querySync(descriptor: object): { state: string; partial?: boolean };
  };
  readonly stderr: { writeSync(bytes: Uint8Array): number };
  readonly version: { deno: string };
  /** A worker has none. */
  readonly mainModule?: string;
  readonly env: { get(name: string): string | undefined };
  cwd(): string;
  execPath(): string;
  Command: new (path: string, options: object) => { spawn(): DenoProcess };
}

/** The `Deno` namespace, if this is Deno. */
export function denoApi(): DenoApi | undefined {
  const { Deno: deno } = globalThis as unknown as { Deno?: DenoApi };
  return deno?.Command ? deno : undefined;
}

/** Whether `deno` has this version, or a later one. */
export function isAtLeast(
  deno: DenoApi,
  major: number,
  minor: number,
): boolean {
  const [itsMajor, itsMinor] = deno.version.deno.split(".").map(Number);
  return itsMajor! > major || itsMajor === major && itsMinor! >= minor;
}
