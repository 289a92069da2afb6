import { Codec } from "../record/codec.ts";
import { Drafter } from "../record/draft.ts";
import { type JobPort, jobPort } from "../store/job-port.ts";
import { DEFAULT_PREFIX } from "../store/keys.ts";
import { openStore } from "../store/peers.ts";
import type { QueueSettings } from "../store/queue-options.ts";
import { perStore, type Store, type StoreHooks } from "../store/store.ts";

/** What the jobs of one Queue or Worker share. */
export interface Context {
  queueName: string;
  prefix: string;
  codec: Codec;
  drafter: Drafter;
  port: JobPort;
}

export type StoreContext = Context & { store: Store };

const portOf = perStore(jobPort);

export function openContext(name: string, settings: QueueSettings, hooks: StoreHooks): StoreContext {
  const store = openStore(name, settings, hooks);
  const codec = new Codec(settings.maxPayloadSize ?? 16 * 1024 * 1024, settings.serializer);
  const drafter = new Drafter(name, codec, settings.defaultJobOptions);
  return {
    queueName: name,
    prefix: settings.prefix ?? DEFAULT_PREFIX,
    codec,
    drafter,
    store,
    port: portOf(store),
  };
}

/** The context of a job that the same client has added to `queue`. */
export function contextOf(context: StoreContext, queue: string): Context {
  if (queue === context.queueName) return context;
  const { prefix, codec, drafter, store } = context;
  return { queueName: queue, prefix, codec, drafter, port: portOf(store.peers.of(queue)) };
}
