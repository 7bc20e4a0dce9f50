//! Implements an `#[async_trait]` method by calling a function that returns a boxed future.
//!
//! `async_trait` puts lifetime bounds on each method, and under such bounds the compiler proves afresh that
//! DataFusion's `Expr` is `Send`, which takes seconds every time. A function without bounds proves it once.

/// `delegate!(fn name<'a, 'b>(&'a self, other: &'b Type) -> Output = Self::function)`, with one lifetime for
/// each reference, in order.
macro_rules! delegate {
    (fn $name:ident<$($life:lifetime),+>(&$own:lifetime self $(, $argument:ident: $type:ty)* $(,)?) -> $output:ty = $function:path) => {
        fn $name<$($life,)+ 'future>(&$own self $(, $argument: $type)*) -> futures::future::BoxFuture<'future, $output>
        where
            $($life: 'future,)+
            Self: 'future,
        {
            $function(self $(, $argument)*)
        }
    };
}
pub(crate) use delegate;
