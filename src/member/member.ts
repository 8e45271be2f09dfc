import type { Cache } from '../cache/cache';
import { Slots } from '../cache/slots';
import { Meter } from '../observe/meter';
import type { Given, Rule } from '../support/rules';
import type { ObservableClass, ResultKind } from '../support/result-kinds';
import { shared } from '../support/shared';
import { isAsyncFunction, ignore, isFunction, type Method } from '../support/values';
import { WeakList } from '../support/weak-list';
import { clock } from '../validity/clock';
import { Deps } from './deps';
import { DEDUPE_RULES, MEMOIZE_RULES, type Options, parseOptions } from './options';
import { clearNamedCaches, ClusterScope, isManaged, OwnerScope, RequestScope, type Scope } from './scopes';

const DEFAULT_MAX = 10_000;

/** Held weakly, so that classes and functions made at run time stay collectable. */
const members = shared('members', new WeakList<Member>());

export function liveMembers(): Member[] {
  return [...members];
}

export function clearEveryMember(): void {
  clearNamedCaches();
  for (const member of liveMembers()) member.clear();
}

const newArray = (): Cache[] => [];
const newWeakList = (): WeakList<Cache> => new WeakList();

function scopeFor(
  { scope, max, lru, maxBytes, sizeOf, dispose, version }: Options,
  meter: Meter,
  isPlainFunction: boolean,
): Scope {
  const limits = { max: max ?? DEFAULT_MAX, lenient: !max, lru, meter, maxBytes, sizeOf, dispose };
  if (scope === 'request') return new RequestScope(limits);
  if (scope === 'cluster') return new ClusterScope(limits, version);
  // A plain function is the one owner of its cache.
  if (isPlainFunction) return new OwnerScope(limits, newArray);
  return new OwnerScope(limits, scope === 'class' ? newWeakList : undefined);
}

/** Slots hold one value for each owner, and have no place for the books of a cache. */
function fitsInSlots(options: Options): boolean {
  const { key, scope, idle, retryAfter } = options;
  return (
    !key &&
    (scope === 'instance' || scope === 'class') &&
    idle === Infinity &&
    !retryAfter &&
    !isManaged(options)
  );
}

/** A decorated method or getter, or a wrapped function, which has no `property`. */
export interface Site {
  readonly method: Method;
  /** The author's own function, if `method` only stands in for it. */
  readonly declared?: Method;
  readonly property: string | symbol | undefined;
  readonly isGetter: boolean;
  /** `Class.member`; with standard decorators only `member`, as the class does not exist yet. */
  readonly label: string;
}

/** One definition: a method, getter or function with its options, and the way to its caches. */
export class Member {
  readonly method: Method;
  /** The function as its author wrote it. */
  readonly declared: Method;
  readonly property: string | symbol | undefined;
  readonly isGetter: boolean;
  readonly given: Readonly<Given>;
  readonly options: Options;
  readonly meter: Meter;
  readonly scope: Scope;
  /** A getter with one value for each owner keeps that here, and needs no cache. */
  readonly slots: Slots | undefined;
  readonly deps: Deps | undefined;

  /** What the method returns, as known from `async` or from its results so far. */
  kind: ResultKind | undefined = undefined;
  /** The class with which its Observables are replayed. */
  Observable: ObservableClass | undefined = undefined;
  /** When one of its keys or caches was last deleted, by the logical clock. */
  deletedAt = 0;

  /** The prototype or class that declares the member. */
  home: object | undefined = undefined;
  /** Finds `home` from an instance, which standard decorators need. */
  locateHome: (self: object) => void = ignore;
  /** The other members that decorate the same method. */
  stackedWith: readonly Member[] = [];

  /** A member that does not memoize only deduplicates. */
  constructor(
    readonly memoizes: boolean,
    { method, declared, property, isGetter, label }: Site,
    given: unknown = {},
    rules: Record<string, Rule> = memoizes ? MEMOIZE_RULES : DEDUPE_RULES,
  ) {
    const options = isFunction(given) ? { key: given } : given;
    this.declared = declared ?? method;
    this.property = property;
    this.isGetter = isGetter;
    this.options = parseOptions(label, options, rules);
    this.given = Object.freeze({ ...(options as Given) });
    this.meter = new Meter((this.given.name as string | undefined) ?? label);
    const { scope, deps, raw } = this.options;
    this.scope = scopeFor(this.options, this.meter, property === undefined);
    this.slots = isGetter && fitsInSlots(this.options) ? new Slots() : undefined;
    this.deps = deps && new Deps(deps);
    this.method =
      scope === 'cluster'
        ? async function (this: unknown, ...args: unknown[]): Promise<unknown> {
            return method.apply(this, args);
          }
        : method;
    if (isAsyncFunction(this.method) && !raw) this.kind = 'promise';
    members.push(this);
  }

  hasTags(): boolean {
    return this.options.tags !== undefined || this.options.resultTags !== undefined;
  }

  /** A deduplicated method may have side effects, so its callers take even an outdated result, unless it is memoized too. */
  obeysTags(): boolean {
    return this.memoizes || this.stackedWith.some((other) => other.memoizes);
  }

  /** Clears the caches of every owner, in this process. */
  clear(): void {
    this.deletedAt = ++clock.now;
    this.scope.clear();
    this.slots?.clear();
  }
}
