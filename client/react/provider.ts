/** The provider, which gives the hooks below it one user's session. */

import {
  createContext,
  createElement,
  type ReactElement,
  type ReactNode,
  useContext,
  useEffect,
  useState,
  useSyncExternalStore,
} from "react";
import { useLatest } from "./latest.ts";
import { Session, type SessionOptions, type SessionState } from "./session.ts";

/** The options of `connect` and `attach`, except that `shared` is true unless given. */
export interface ApexProviderProps extends SessionOptions {
  /** The endpoint to attach as. Without one, nobody is signed in and no socket is opened. */
  readonly address: string | null | undefined;
  readonly children?: ReactNode;
}

const SessionContext = createContext<Session | undefined>(undefined);

/** Keeps `address` attached. Another `address` or `url` mounts the children afresh, so none keeps the last user's state. */
export function ApexProvider(props: ApexProviderProps): ReactElement {
  return createElement(OneUser, { ...props, key: JSON.stringify([props.url, props.address || null]) });
}

function OneUser({ address, children, ...options }: ApexProviderProps): ReactElement {
  const latest = useLatest(options);
  const [session] = useState(() => new Session(address || undefined, () => latest.current));
  useEffect(() => {
    session.start();
    return () => session.stop();
  }, [session]);
  return createElement(SessionContext.Provider, { value: session }, children);
}

/** One field of the session's state, so that a component is rendered again only when that field changes. */
export function useSession<K extends keyof SessionState>(field: K): SessionState[K] {
  const session = useContext(SessionContext);
  if (!session) throw new Error("The hooks of apex-wos/react need an <ApexProvider> above their component.");
  return useSyncExternalStore(
    session.subscribe,
    () => session.get()[field],
    () => session.initial[field],
  );
}
