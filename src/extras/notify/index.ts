export { type Campaign, cancelCampaign, deleteCampaign, getCampaign } from "./campaign.ts";
export { type Channel, type ChannelOptions, Throttled } from "./channel.ts";
export type { Channels, Delivery } from "./delivery.ts";
export {
  type CampaignOptions,
  type DispatchProgress,
  type DispatchResult,
  dispatchCampaign,
  resumeCampaign,
} from "./dispatch.ts";
export { type EmailMessage, type EmailOptions, emailChannel } from "./email.ts";
export { type FcmMessage, type FcmRecipient, fcmChannel } from "./fcm.ts";
export { createNotifyWorker, type NotifyWorkerOptions } from "./notify-worker.ts";
export { type TelegramMessage, type TelegramOptions, telegramChannel } from "./telegram.ts";
export {
  type WebPushMessage,
  type WebPushOptions,
  type WebPushSubscription,
  webPushChannel,
} from "./web-push.ts";
