//! From readings to a due date.
//!
//! A [`WearTracker`] averages a parameter's readings into windows and bins, one life at a time. A [`DegradationPath`]
//! is one such life without its spikes, and an index combines several paths into one. [`assess`] turns a path into
//! figures and a forecast.

mod arrivals;
mod assess;
mod bins;
mod confirmation;
mod days;
mod evidence;
mod follower;
mod index;
mod inference;
mod life;
mod path;
mod spikes;
mod thresholds;
mod tracker;
mod weighing;
mod window;

pub(crate) use assess::{Assessment, FitCache, assess, ending, points, summarise};
pub(crate) use evidence::Evidence;
pub use follower::LoadedLife;
pub(crate) use index::IndexMembers;
pub(crate) use path::{DegradationPath, Sample};
pub(crate) use spikes::MIN_NOISE_WINDOWS;
pub(crate) use thresholds::Thresholds;
pub(crate) use tracker::WearTracker;
