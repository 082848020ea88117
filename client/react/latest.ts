/** Gives effects the latest props without running them again. */

import { useInsertionEffect, useRef } from "react";

/** The value of the last committed render, so that an effect can use it without being run again. */
export function useLatest<T>(value: T): { readonly current: T } {
  const latest = useRef(value);
  // This kind of effect runs before all others, and React 18 does not warn of it on a server.
  useInsertionEffect(() => {
    latest.current = value;
  });
  return latest;
}
