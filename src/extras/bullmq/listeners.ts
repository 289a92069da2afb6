type Listener<Listeners, Event extends keyof Listeners> = Extract<
  Listeners[Event],
  (...args: never[]) => unknown
>;

/** The type of an emitter's `on`, `once` and `off`, from an interface with a listener for each event. */
export type Listen<Listeners, Emitter> = <Event extends keyof Listeners>(
  event: Event,
  listener: Listener<Listeners, Event>,
) => Emitter;
