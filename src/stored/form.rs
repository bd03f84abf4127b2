//! Turning a working value into its stored form, and back.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::Result;
use crate::field::Fp;
use crate::sections::Sections;

/// A type that is written to files in place of a working one.
pub(crate) trait Form: Serialize + DeserializeOwned {
    type Working;

    fn of(working: &Self::Working) -> Self;
    fn restore(self) -> Self::Working;

    fn put(sections: &mut Sections, tag: &str, working: &Self::Working) -> Result<()> {
        sections.put(tag, Some(&Self::of(working)))
    }

    fn take(sections: &mut Sections, tag: &str) -> Result<Option<Self::Working>> {
        Ok(sections.take(tag)?.map(Self::restore))
    }

    fn require(sections: &mut Sections, tag: &str) -> Result<Self::Working> {
        sections.require(tag).map(Self::restore)
    }
}

/// Declares a stored struct or enum whose working type has fields or variants of the same names, in any order.
/// Once the two come to differ, declare the stored one plainly and implement [`Form`] by hand.
macro_rules! mirror {
    ($(#[$meta:meta])* struct $name:ident for $working:path { $($field:ident: $form:ty),* $(,)? }) => {
        $(#[$meta])*
        #[derive(serde::Serialize, serde::Deserialize)]
        pub(crate) struct $name { $(pub $field: $form),* }

        impl $crate::stored::form::Form for $name {
            type Working = $working;

            fn of(working: &$working) -> Self {
                Self { $($field: $crate::stored::form::Form::of(&working.$field)),* }
            }

            fn restore(self) -> $working {
                type Working = $working;
                Working { $($field: $crate::stored::form::Form::restore(self.$field)),* }
            }
        }
    };
    ($(#[$meta:meta])* enum $name:ident for $working:path {
        $($variant:ident $(($($part:ident: $part_form:ty),*))? $({ $($field:ident: $form:ty),* })?),* $(,)?
    }) => {
        $(#[$meta])*
        #[derive(serde::Serialize, serde::Deserialize)]
        pub(crate) enum $name { $($variant $(($($part_form),*))? $({ $($field: $form),* })?),* }

        impl $crate::stored::form::Form for $name {
            type Working = $working;

            fn of(working: &$working) -> Self {
                type Working = $working;
                match working {
                    $(Working::$variant $(($($part),*))? $({ $($field),* })? => Self::$variant
                        $(($($crate::stored::form::Form::of($part)),*))?
                        $({ $($field: $crate::stored::form::Form::of($field)),* })?),*
                }
            }

            fn restore(self) -> $working {
                type Working = $working;
                match self {
                    $(Self::$variant $(($($part),*))? $({ $($field),* })? => Working::$variant
                        $(($($crate::stored::form::Form::restore($part)),*))?
                        $({ $($field: $crate::stored::form::Form::restore($field)),* })?),*
                }
            }
        }
    };
}

/// Lets types be their own stored forms.
macro_rules! stored_as_is {
    ($($plain:ty),*) => {$(
        impl $crate::stored::form::Form for $plain {
            type Working = Self;

            fn of(working: &Self) -> Self {
                Clone::clone(working)
            }

            fn restore(self) -> Self {
                self
            }
        }
    )*};
}

pub(crate) use mirror;

stored_as_is!(bool, u8, u16, u32, u64, u128, usize, i8, i32, i64, i128, f64, String, Fp);
stored_as_is!([u8; 16], [u8; 32], Range<i64>, Range<i128>);

impl<F: Form> Form for Option<F> {
    type Working = Option<F::Working>;

    fn of(working: &Self::Working) -> Self {
        working.as_ref().map(F::of)
    }

    fn restore(self) -> Self::Working {
        self.map(F::restore)
    }
}

impl<F: Form> Form for Box<F> {
    type Working = Box<F::Working>;

    fn of(working: &Self::Working) -> Self {
        Box::new(F::of(working))
    }

    fn restore(self) -> Self::Working {
        Box::new(F::restore(*self))
    }
}

impl<F: Form> Form for Vec<F> {
    type Working = Vec<F::Working>;

    fn of(working: &Self::Working) -> Self {
        working.iter().map(F::of).collect()
    }

    fn restore(self) -> Self::Working {
        self.into_iter().map(F::restore).collect()
    }
}

impl<A: Form, B: Form> Form for (A, B) {
    type Working = (A::Working, B::Working);

    fn of((first, second): &Self::Working) -> Self {
        (A::of(first), B::of(second))
    }

    fn restore(self) -> Self::Working {
        (self.0.restore(), self.1.restore())
    }
}

/// The entries of a map, in the order of their keys.
#[derive(Serialize, serde::Deserialize)]
pub(crate) struct Map<K, V>(pub Vec<(K, V)>);

impl<K: Form<Working: Ord>, V: Form> Form for Map<K, V> {
    type Working = BTreeMap<K::Working, V::Working>;

    fn of(working: &Self::Working) -> Self {
        Self(working.iter().map(|(key, value)| (K::of(key), V::of(value))).collect())
    }

    fn restore(self) -> Self::Working {
        self.0.into_iter().map(Form::restore).collect()
    }
}
