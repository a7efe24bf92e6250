//! The CBOR form of the types from this crate that a machine's saved state holds.

use minicbor::{Decode, Decoder, Encode, Encoder, decode, encode};

use crate::{Action, AlertState, MachineState, Rule, Severity, Span, StopKind, Time};

/// Stores a type as a number of microseconds.
macro_rules! as_micros {
    ($type:ident, $from_micros:path) => {
        impl<C> Encode<C> for $type {
            fn encode<W: encode::Write>(&self, out: &mut Encoder<W>, _: &mut C) -> Result<(), encode::Error<W::Error>> {
                out.i64(self.micros())?.ok()
            }
        }

        impl<C> Decode<'_, C> for $type {
            fn decode(input: &mut Decoder<'_>, _: &mut C) -> Result<$type, decode::Error> {
                input.i64().map($from_micros)
            }
        }
    };
}

as_micros!(Time, Time::clamped);
as_micros!(Span, Span::from_micros);

/// Stores each variant as a fixed number, so that variants may be reordered. A number is never changed or reused.
macro_rules! numbered {
    ($type:ident: $($variant:ident = $number:literal),+) => {
        impl<C> Encode<C> for $type {
            fn encode<W: encode::Write>(&self, out: &mut Encoder<W>, _: &mut C) -> Result<(), encode::Error<W::Error>> {
                out.u8(match self { $($type::$variant => $number),+ })?.ok()
            }
        }

        impl<C> Decode<'_, C> for $type {
            fn decode(input: &mut Decoder<'_>, _: &mut C) -> Result<$type, decode::Error> {
                match input.u8()? {
                    $($number => Ok($type::$variant),)+
                    _ => Err(decode::Error::message(concat!("unknown ", stringify!($type)))),
                }
            }
        }
    };
}

numbered!(Action: Replace = 0, Overhaul = 1, Repair = 2, Inspect = 3, Calibrate = 4, Service = 5, Retire = 6);
numbered!(AlertState: Raised = 0, Cleared = 1);
numbered!(MachineState: Running = 0, Idle = 1, Planned = 2, Fault = 3, Off = 4);
numbered!(
    Rule: IntensityRising = 0, MaintenanceDue = 1, MaintenanceLevel = 2, LimitReached = 3, OutOfControl = 4,
    Symptom = 5, Silent = 6, SensorFault = 7, Anomaly = 8
);
numbered!(Severity: Info = 0, Warning = 1, Critical = 2);
numbered!(StopKind: Failure = 0, Planned = 1, Idle = 2);
