//! Working memory that outlives a call, so that hot loops do not allocate.

/// Lends `$body` this thread's own value of a type. A nested use gets a fresh one.
macro_rules! with_scratch {
    (|$name:ident: $type:ty| $body:expr) => {{
        thread_local!(static KEPT: std::cell::Cell<Option<Box<$type>>> = const { std::cell::Cell::new(None) });
        let mut kept = KEPT.take().unwrap_or_default();
        let $name: &mut $type = &mut kept;
        let result = $body;
        KEPT.set(Some(kept));
        result
    }};
}
