//! A machine's routine work.

use maud::{Markup, html};
use wearline_schemas::Projection;

use super::{ViewContext, components, format};

const MAX_TASKS: usize = 100;

/// The tasks of all its elements, the earliest first. Nothing if it has none.
pub(crate) fn card(projection: &Projection, view: &ViewContext) -> Markup {
    let elements = projection.elements.iter();
    let mut tasks: Vec<_> = elements.flat_map(|it| it.tasks.iter().map(|task| (&it.element, task))).collect();
    tasks.sort_by_key(|(_, task)| (task.due.is_none(), task.due));
    let date = |time| format::date(time, view.status.now, view.zone);
    html! {
        @if !tasks.is_empty() {
            h2.section { "Routine tasks" }
            section.card.flush {
                table.plain {
                    thead { tr { th { "Task" } th { "Element" } th { "Last done" } th { "Due" } } }
                    tbody {
                        @for &(element, task) in tasks.iter().take(MAX_TASKS) {
                            @let due_date = view.status.of_task(projection, task);
                            tr {
                                td { bdi.name { (task.task) } }
                                td { bdi { (element) } }
                                td { (task.last_done.map_or("Not recorded".to_owned(), date)) }
                                (components::due_cell(due_date, view.zone))
                            }
                        }
                    }
                }
                (components::truncation_note(MAX_TASKS, tasks.len(), "tasks"))
            }
        }
    }
}
