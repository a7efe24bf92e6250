//! What a kind of sink must implement.

use std::collections::VecDeque;

use wearline_schemas::{Channel, SettingError};

use super::common_settings::CommonSettings;
use super::keys::KindSettings;
use super::outgoing::Outgoing;
use super::status::{DeliveryError, SinkStatus};

/// One kind of sink. The delivery loop does the filtering, the retries and the confirming for it.
pub(super) trait Publisher: Sized {
    /// The value of `kind` in the settings, and the default name of a sink.
    const KIND: &str;
    /// What is sent if the settings have no `outputs`.
    const DEFAULT_CHANNELS: &[Channel];
    /// The keys that it has beside the common ones. Declare them with `kind_settings!`.
    type Settings: KindSettings;

    /// Whether a sink with this `url` and no `kind` is of this kind.
    fn recognises_url(_url: &str) -> bool {
        false
    }

    /// Checks the settings. It must not connect, since it is also called only to check them, with no `instance_id`.
    fn new(common: &CommonSettings, own: Self::Settings, instance_id: &str) -> Result<Self, SettingError>;

    /// Where it delivers to, without the login, and then whatever else chooses the receiver there.
    ///
    /// Their hashes are stored, to recognise an unnamed sink. So the same settings must give the same text for ever.
    fn receiver(_common: &CommonSettings, _own: &Self::Settings) -> [String; 2] {
        Default::default()
    }

    /// Delivers all of `queue`. It removes each output that it has reported to `status` as delivered or skipped.
    ///
    /// After an error it is called again with what is left. While there are no outputs it is called about twice a
    /// second with an empty queue, to keep a connection alive. At a stop, the future may be dropped unfinished.
    async fn deliver(&mut self, queue: &mut VecDeque<Outgoing>, status: &mut SinkStatus) -> Result<(), DeliveryError>;

    /// Disconnects cleanly at a stop.
    async fn close(self) {}
}
