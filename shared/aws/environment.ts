/** Reads a function's environment variables. */

export type Environment = Readonly<Record<string, string | undefined>>;

export function required(env: Environment, name: string): string {
  const value = env[name];
  if (!value) throw new Error(`This function's environment has no ${name}. The ApexWos construct sets it.`);
  return value;
}
