//! From readings to a due date.
//!
//! A [`Track`] folds a parameter's readings into windows and bins, one life at a time. Its [`Path`] is that life with
//! the spikes taken out, and an index blends several paths into one. [`assess`] turns a path into figures.

mod assess;
mod bins;
mod gauge;
mod index;
mod life;
mod path;
mod spikes;
mod track;
mod window;

pub use assess::{Memo, Outlook, assess, ending, points, summarise};
pub use gauge::Gauge;
pub use index::Members;
pub use path::{Path, Sample};
pub use track::{Surroundings, Track};
