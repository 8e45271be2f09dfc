import { isBypassing } from '../context/bypass';
import { clock } from '../dependencies/clock';
import { kernelSteps } from '../kernel/kernel';
import type { Member, Steps } from '../kernel/steps';
import { Meter } from '../observe/meter';
import { getterWrapper, methodWrapper, Shortcuts } from '../shortcuts/wrappers';
import type { Limits } from '../storage/cache';
import { clearNamedCaches, ClusterScope, isManaged, OwnerScope, type Scope } from '../storage/scopes';
import { Slots } from '../storage/slots';
import { asAsync, disguise } from '../support/functions';
import type { ObservableClass, ResultKind } from '../support/result-kinds';
import type { Given, Rule } from '../support/rules';
import { shared } from '../support/shared';
import { isAsyncFunction, isFunction, isObject, type Method } from '../support/values';
import { WeakList } from '../support/weak';
import { DEDUPE_RULES, MEMOIZE_RULES, type Options, parseOptions } from './options';
import { labelOf, listUnder, ownMembers } from './registry';

const DEFAULT_MAX = 10_000;

/** Held weakly, so that classes and functions made at run time stay collectable. */
const members = shared('members', new WeakList<Definition>());

export const liveMembers = (): Definition[] => [...members];

export function clearEveryMember(): void {
  clearNamedCaches();
  for (const member of members) member.clear();
}

/** One feature. It returns the steps that it wraps, or nothing for a member that does not ask for it. */
export type Layer = (next: Steps, member: Definition) => Partial<Steps> | undefined | false;

/** The layers of the whole process. Each is there only while a setting asks for it, and only then in a bundle. */
export type Plugin = 'disabled' | 'events' | 'verify' | 'partition' | 'expiry' | 'store';

interface Plugins extends Partial<Record<Plugin, Layer | undefined>> {
  /** The steps for a call that is made inside a transaction or a write. */
  stepsInBypass?: (member: Definition) => Steps;
  /** Importing `memokit/request` brings this. */
  RequestScope?: new (limits: Limits) => Scope;
}

export const plugins = shared<Plugins>('plugins', {});

/** Sets or removes a plugin, and composes all members anew. */
export function install<Name extends keyof Plugins>(name: Name, plugin: Plugins[Name]): void {
  if (plugins[name] === plugin) return;
  plugins[name] = plugin;
  for (const member of members) member.compose();
}

const NO_REQUESTS =
  "scope 'request' caches nothing yet. Use runInRequest from 'memokit/request', or MemokitModule.";

function scopeFor({ options, meter, property }: Definition): Scope | undefined {
  const { scope, max, eviction, maxBytes, sizeOf, dispose, version } = options;
  const lru = eviction === 'lru';
  const limits = { max: max ?? DEFAULT_MAX, lenient: !max, lru, meter, maxBytes, sizeOf, dispose };
  if (scope === 'request') return plugins.RequestScope && new plugins.RequestScope(limits);
  if (scope === 'cluster') return new ClusterScope(limits, version);
  // A plain function is the one owner of its cache.
  return new OwnerScope(limits, property === undefined ? Array : scope === 'class' ? WeakList : undefined);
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
  /** A batch's stand-in for `method`, which takes one id. */
  readonly ofOneId?: Method;
  readonly property: string | symbol | undefined;
  readonly isGetter: boolean;
  /** `Class.member`; with standard decorators only `member`, as the class does not exist yet. */
  readonly label: string;
  /** Set for a batch, whose runs get their values from this layer. */
  readonly batching?: Layer;
  /** Standard decorators never see their class. This finds it from an instance, and has the member recorded there. */
  readonly locateHome?: (self: object) => void;
}

/** A member with all that the kernel does not see: its options, its layers, its scope and its class. */
export class Definition implements Member {
  readonly method: Method;
  readonly property: string | symbol | undefined = this.site.property;
  readonly isGetter: boolean = this.site.isGetter;
  /** A getter's slots, which are `slots` while they are in use. */
  private readonly ownSlots = this.isGetter ? new Slots() : undefined;
  readonly isPortable: boolean;
  readonly given: Readonly<Given>;
  readonly options: Options;
  readonly meter: Meter;
  private readonly shortcuts: Shortcuts = new Shortcuts(this, this.property === undefined ? this : null);
  scope: Scope | undefined = undefined;
  steps!: Steps;
  slots: Slots | undefined = undefined;
  refusesOutdated = false;
  kind: ResultKind | undefined = undefined;
  Observable: ObservableClass | undefined = undefined;
  deletedAt = 0;

  /** The prototype or class that declares the member. */
  home: object | undefined = undefined;
  /** The other members that decorate the same method. */
  stackedWith: readonly Definition[] = [];

  constructor(
    readonly memoizes: boolean,
    readonly site: Site,
    private readonly layers: Layers,
    given: unknown = {},
    rules: Record<string, Rule> = memoizes ? MEMOIZE_RULES : DEDUPE_RULES,
  ) {
    const options = isFunction(given) ? { key: given } : given;
    const { label, ofOneId: method = site.method } = site;
    this.options = parseOptions(label, options, rules);
    this.given = Object.freeze({ ...(options as Given) });
    this.meter = new Meter(this.options.name ?? label);
    this.isPortable = this.options.scope === 'cluster';
    this.method = this.isPortable ? asAsync(method) : method;
    if (isAsyncFunction(this.method) && !this.options.raw) this.kind = 'promise';
    this.compose();
    members.push(this);
  }

  /** Wraps the kernel's steps in the layers that the options and the settings ask for now. */
  compose(): void {
    const { layers, options, meter } = this;
    const scope = (this.scope ??= scopeFor(this));
    const storage: Steps['storage'] = scope
      ? (owner) => this.slots ?? scope.cacheFor(owner, this.subclassOf(owner))
      : () => void meter.reportOnce('MEMOKIT_NO_REQUEST_SCOPE', NO_REQUESTS);
    const bare = wrap(kernelSteps(this, storage), this, layers.always);
    this.refusesOutdated = this.memoizes || this.stackedWith.some((other) => other.memoizes);
    this.steps = wrap(bare, this, layers.optional);
    const byOwner = scope instanceof OwnerScope ? scope.caches : undefined;
    // Slots hold one value for each owner, and have no place for a key or for the books of a cache.
    const fitsSlots = byOwner && this.steps.key === bare.key && !isManaged(options);
    if (!fitsSlots) this.slots?.clear();
    this.slots = fitsSlots ? this.ownSlots : undefined;
    this.shortcuts.derive(bare, options.scope === 'instance' ? byOwner : undefined);
  }

  /** The function that takes the method's place. */
  wrapper(): Method {
    const { shortcuts, ownSlots, site } = this;
    return disguise(ownSlots ? getterWrapper(shortcuts, ownSlots) : methodWrapper(shortcuts), site.method);
  }

  stepsHere(): Steps {
    return isBypassing() ? plugins.stepsInBypass!(this) : this.steps;
  }

  ownerOf(self: unknown): object | undefined {
    if (this.property === undefined || self === undefined || self === null) return this;
    if (!isObject(self)) return undefined;
    if (!this.home) this.site.locateHome?.(self);
    // A mixin or `call` can lend the method to a stranger, whose invalidations must find it too.
    if (self !== this.home && !Object.prototype.isPrototypeOf.call(this.home, self)) listUnder(this, self);
    const isPerClass = this.isPortable || this.options.scope === 'class';
    return isPerClass && !isFunction(self) ? Object.getPrototypeOf(self) : self;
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
    if (this.property !== undefined && !this.options.name) this.meter.name = labelOf(home, this.property);
    const stacked = ownMembers<Definition>(home).filter(({ property }) => property === this.property);
    for (const each of stacked.length > 1 ? stacked : []) {
      each.stackedWith = stacked.filter((other) => other !== each);
      each.compose();
    }
  }

  /** Clears the caches of every owner, in this process. */
  clear(): void {
    this.deletedAt = ++clock.now;
    this.scope?.clear();
    this.slots?.clear();
  }
}
