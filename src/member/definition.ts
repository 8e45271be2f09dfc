import { isBypassing } from '../context/bypass';
import { clock } from '../dependencies/clock';
import { kernelSteps } from '../kernel/kernel';
import { getterWrapper, methodWrapper, Shortcuts } from '../kernel/shortcuts';
import type { Member, Steps } from '../kernel/steps';
import { Meter } from '../observe/meter';
import type { Cache } from '../storage/cache';
import {
  clearNamedCaches,
  ClusterScope,
  isManaged,
  OwnerScope,
  RequestScope,
  type Scope,
} from '../storage/scopes';
import { Slots } from '../storage/slots';
import type { Storage } from '../storage/storage';
import type { ObservableClass, ResultKind } from '../support/result-kinds';
import type { Given, Rule } from '../support/rules';
import { shared } from '../support/shared';
import { ignore, isAsyncFunction, isFunction, isObject, type Method } from '../support/values';
import { WeakList } from '../support/weak';
import { DEDUPE_RULES, MEMOIZE_RULES, type Options, parseOptions } from './options';
import { labelOf, listUnder, ownMembers } from './registry';

const DEFAULT_MAX = 10_000;

/** Held weakly, so that classes and functions made at run time stay collectable. */
const members = shared('members', new WeakList<Definition>());

export function liveMembers(): Definition[] {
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

/** One feature. It returns the steps that it wraps, or nothing for a member that does not ask for it. */
export type Layer = (next: Steps, member: Definition) => Partial<Steps> | undefined | false;

/** The layers of the whole process. Each is there only while a setting asks for it, and only then in a bundle. */
type Plugin = 'disabled' | 'events' | 'verify' | 'partition' | 'expiry' | 'store';

export const plugins = shared('plugins', {
  layers: {} as Partial<Record<Plugin, Layer>>,
  /** The steps for a call that is made inside a transaction or a write. */
  stepsInBypass: undefined as ((member: Definition) => Steps) | undefined,
});

/** Sets or removes a layer of the whole process, and composes all members anew. */
export function install(name: Plugin, layer: Layer | undefined): void {
  if (plugins.layers[name] === layer) return;
  plugins.layers[name] = layer;
  for (const member of liveMembers()) member.compose();
}

/** `layers` go from the outermost to the innermost. */
export function wrap(steps: Steps, member: Definition, layers: readonly Layer[]): Steps {
  return layers.reduceRight((next: Steps, layer) => {
    const wrapped = layer(next, member);
    return wrapped ? { ...next, ...wrapped } : next;
  }, steps);
}

/** The layers that are around every member, and those that each may ask for. */
export interface Layers {
  readonly always: readonly Layer[];
  readonly optional: readonly Layer[];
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
  /** Set for a batch, whose runs get their values from this layer. */
  readonly batching?: Layer;
}

/** A member with all that the kernel does not see: its options, its layers, its scope and its class. */
export class Definition implements Member {
  readonly method: Method;
  /** The function as its author wrote it. */
  readonly declared: Method;
  readonly property: string | symbol | undefined;
  readonly isGetter: boolean;
  readonly isPortable: boolean;
  /** Whether all instances of a class share its caches. */
  private readonly isPerClass: boolean;
  readonly batching: Layer | undefined;
  readonly given: Readonly<Given>;
  readonly options: Options;
  readonly meter: Meter;
  readonly scope: Scope;
  readonly shortcuts = new Shortcuts();
  steps!: Steps;
  slots: Slots | undefined = undefined;
  refusesOutdated = false;
  kind: ResultKind | undefined = undefined;
  Observable: ObservableClass | undefined = undefined;
  deletedAt = 0;

  /** The prototype or class that declares the member. */
  home: object | undefined = undefined;
  /** Finds `home` from an instance, which standard decorators need. */
  locateHome: (self: object) => void = ignore;
  /** The other members that decorate the same method. */
  stackedWith: readonly Definition[] = [];

  constructor(
    readonly memoizes: boolean,
    { method, declared, property, isGetter, label, batching }: Site,
    private readonly layers: Layers,
    given: unknown = {},
    rules: Record<string, Rule> = memoizes ? MEMOIZE_RULES : DEDUPE_RULES,
  ) {
    const options = isFunction(given) ? { key: given } : given;
    this.declared = declared ?? method;
    this.property = property;
    this.isGetter = isGetter;
    this.batching = batching;
    this.options = parseOptions(label, options, rules);
    this.given = Object.freeze({ ...(options as Given) });
    this.meter = new Meter((this.given.name as string | undefined) ?? label);
    this.scope = scopeFor(this.options, this.meter, property === undefined);
    this.isPortable = this.options.scope === 'cluster';
    this.isPerClass = this.isPortable || this.options.scope === 'class';
    this.method = this.isPortable
      ? async function (this: unknown, ...args: unknown[]): Promise<unknown> {
          return method.apply(this, args);
        }
      : method;
    if (isAsyncFunction(this.method) && !this.options.raw) this.kind = 'promise';
    this.compose();
    members.push(this);
  }

  /** Wraps the kernel's steps in the layers that the options and the settings ask for now. */
  compose(): void {
    const { scope, layers, options } = this;
    const storage = (owner: object): Storage | undefined =>
      this.slots ?? scope.cacheFor(owner, this.subclassOf(owner));
    const bare = wrap(kernelSteps(this, storage), this, layers.always);
    this.refusesOutdated = this.memoizes || this.stackedWith.some((other) => other.memoizes);
    this.steps = wrap(bare, this, layers.optional);
    const byOwner = scope instanceof OwnerScope ? scope.caches : undefined;
    // Slots hold one value for each owner, and have no place for a key or for the books of a cache.
    const fitsSlots = this.isGetter && byOwner && this.steps.key === bare.key && !isManaged(options);
    if (!fitsSlots) this.slots?.clear();
    this.slots = fitsSlots ? (this.slots ?? new Slots()) : undefined;
    this.shortcuts.derive(this, bare, options.scope === 'instance' ? byOwner : undefined);
  }

  /** The function that takes the method's place. */
  wrapper(): Method {
    const { shortcuts, property } = this;
    return this.isGetter
      ? getterWrapper(this, shortcuts)
      : methodWrapper(this, shortcuts, property === undefined ? this : undefined);
  }

  stepsHere(): Steps {
    return isBypassing() ? plugins.stepsInBypass!(this) : this.steps;
  }

  ownerOf(self: unknown): object | undefined {
    if (this.property === undefined || self === undefined || self === null) return this;
    if (!isObject(self)) return undefined;
    if (!this.home) this.locateHome(self);
    // A mixin or `call` can lend the method to a stranger, whose invalidations must find it too.
    if (self !== this.home && !Object.prototype.isPrototypeOf.call(this.home, self)) listUnder(this, self);
    return this.isPerClass && !isFunction(self) ? Object.getPrototypeOf(self) : self;
  }

  /** A store cannot tell classes by identity, so a subclass that inherits a cluster member goes by its name. */
  subclassOf(owner: object): string | undefined {
    if (!this.isPortable || owner === this || owner === this.home) return undefined;
    return (isFunction(owner) ? owner : owner.constructor).name;
  }

  /** Lists the member under the prototype, class or function that declares it. */
  record(home: object): void {
    this.home = home;
    listUnder(this, home);
    if (this.property !== undefined && !this.given.name) this.meter.name = labelOf(home, this.property);
    const stacked = ownMembers<Definition>(home).filter(({ property }) => property === this.property);
    for (const each of stacked.length > 1 ? stacked : []) {
      each.stackedWith = stacked.filter((other) => other !== each);
      each.compose();
    }
  }

  /** Clears the caches of every owner, in this process. */
  clear(): void {
    this.deletedAt = ++clock.now;
    this.scope.clear();
    this.slots?.clear();
  }
}
